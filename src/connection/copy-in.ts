import { createRequire } from 'node:module';
import { setImmediate } from 'node:timers/promises';
import type * as CopyStreams from 'pg-copy-streams';
import { checkMessageSize, failCopy, inSpan, type JsClient, startSpan, submit } from '../wire/index.js';
import { sqlState } from './error-kinds.js';
import type { Session } from './session.js';

const require = createRequire(import.meta.url);

/** Sends one chunk, and resolves once the socket can take another. Rejects if the COPY has ended. */
export type SendChunk = (chunk: Buffer) => Promise<void>;

/**
 * Produces the data of a COPY. When `ended` aborts, the COPY has failed with the signal's reason. The producer should
 * then stop, and nothing waits for it.
 */
export type Producer = (send: SendChunk, ended: AbortSignal) => Promise<void>;

/**
 * Runs `COPY … FROM STDIN` and gives the number of rows stored. It ends as soon as the server refuses, the call is
 * stopped or `produce` throws, even while `produce` is waiting. The connection is then out of COPY mode.
 */
export async function copyIn(session: Session, text: string, produce: Producer): Promise<number> {
  await session.requireSetting('client_encoding');
  const endSpan = startSpan(session.connection.protocolClient, text);
  const copying = session.withClient<{ rowCount: number }>(
    (client) =>
      new Promise((resolve, reject) => {
        const stream = (require('pg-copy-streams') as typeof CopyStreams).from(text);
        submit(client, stream);
        const ended = new AbortController();
        let finishing = false;

        // Once the server has answered with an error, the stream must not be touched: it has let go of its connection.
        const giveUp = (reason: unknown): void => {
          if (ended.signal.aborted || finishing) return;
          ended.abort(reason);
          // The server logs this message, so it must not be the reason's own, which may contain the user's values.
          stream.destroy(new Error('pgstruct stopped the COPY'));
        };
        const onAbort = (): void => giveUp(session.signal?.reason);
        session.signal?.addEventListener('abort', onAbort);

        stream.on('error', (error) => {
          session.signal?.removeEventListener('abort', onAbort);
          // After pg's own `query_timeout` the server still waits for data.
          if (!ended.signal.aborted && sqlState(error) === undefined)
            failCopy(client as JsClient, 'the client timed out');
          ended.abort(error);
          reject(ended.signal.reason);
        });
        stream.on('finish', () => {
          session.signal?.removeEventListener('abort', onAbort);
          resolve({ rowCount: stream.rowCount });
        });

        const send: SendChunk = async (chunk) => {
          ended.signal.throwIfAborted();
          checkMessageSize(chunk.length);
          await new Promise((written) => stream.write(chunk, written));
          // Yield to the event loop. If the socket never fills, timers and the server's messages would starve.
          await setImmediate();
          ended.signal.throwIfAborted();
        };
        produce(send, ended.signal).then(() => {
          if (ended.signal.aborted) return;
          finishing = true;
          stream.end();
        }, giveUp);
      }),
  );
  return (await (endSpan ? inSpan(endSpan, copying) : copying)).rowCount;
}
