// What an export writes to, and what becomes of that when the export succeeds or fails.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, type Stats } from 'node:fs';
import { access, chmod, constants, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { codeOf } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import type { ExportDestination } from './types.js';

/** A destination that is ready to be written to. */
export interface Destination {
  readonly stream: Writable;
  /** Where the data is until `publish`, if that is a temporary file. */
  readonly temporaryPath?: string;
  /** Makes sure that the data would survive a power cut. Call it after the stream has ended. */
  sync?(): Promise<void>;
  /** Gives the finished file its name. */
  publish?(): Promise<void>;
  /** Cleans up after a failure. `hasData` tells whether anything was written to the stream. */
  discard(error: unknown, hasData: boolean): Promise<void>;
}

const FILE_BUFFER_BYTES = 1024 * 1024;
/** Names for a file that the process has open already, which must not be replaced even if it is a regular one. */
const OPEN_FILE = /^\/(?:dev\/(?:stdout$|stderr$|fd\/)|proc\/\w+\/fd\/)/;

/** Whether a stream is one that the process goes on using, so that it is never ended or destroyed. */
export const isStandardStream = (stream: unknown): boolean => stream === process.stdout || stream === process.stderr;

/** The destination's path, or `undefined` for a stream. It throws for anything that is neither. */
export function pathOf(destination: ExportDestination): string | undefined {
  if (destination instanceof URL) return fileURLToPath(destination);
  if (typeof destination === 'string' && destination !== '') return destination;
  const { write, on, getWriter } = Object(destination) as Record<string, unknown>;
  if ((typeof write === 'function' && typeof on === 'function') || typeof getWriter === 'function') return undefined;
  throw invalidArgument('The destination of exportFile must be a path, a file URL or a writable stream.');
}

/** Opens the destination. For a regular file, that is a temporary file in the same folder. */
export async function openDestination(destination: ExportDestination): Promise<Destination> {
  const path = pathOf(destination);
  if (path === undefined) return callersStream(destination as Exclude<ExportDestination, string | URL>);
  const earlier = await stat(path).catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
  if (earlier?.isDirectory() || /[\\/]$/.test(path)) throw invalidArgument(`${path} is a folder. Name a file in it.`);
  if (earlier && (!earlier.isFile() || OPEN_FILE.test(path))) {
    const stream = createWriteStream(path, { flags: 'a' });
    return { stream, discard: async () => void stream.destroy() };
  }
  return replacingFile(earlier ? await realpath(path) : path, earlier);
}

function callersStream(given: Exclude<ExportDestination, string | URL>): Destination {
  const stream =
    'getWriter' in given ? Writable.fromWeb(given as Parameters<typeof Writable.fromWeb>[0]) : (given as Writable);
  return {
    stream,
    // A reader must not take part of the rows for all of them. An untouched HTTP response can still report the error.
    async discard(error, hasData) {
      if ((hasData || stream !== given) && !isStandardStream(stream)) stream.destroy(error as Error);
    },
  };
}

async function replacingFile(path: string, earlier: Stats | undefined): Promise<Destination> {
  // Renaming needs no right to the file itself, and would replace one that is write-protected.
  if (earlier) await access(path, constants.W_OK);
  const temporaryPath = join(dirname(path), `.pgstruct-${randomBytes(6).toString('hex')}.tmp`);
  const mode = earlier && earlier.mode & 0o777;
  const stream = createWriteStream(temporaryPath, { flags: 'wx', mode, highWaterMark: FILE_BUFFER_BYTES });
  await once(stream, 'ready').catch((error: NodeJS.ErrnoException) => {
    throw Object.assign(error, { path, message: error.message.replace(temporaryPath, () => path) });
  });
  return {
    stream,
    temporaryPath,
    async sync() {
      const file = await open(temporaryPath, 'r+');
      await file.sync().finally(() => file.close());
    },
    async publish() {
      // The umask may have taken some of the earlier file's permissions away. Not every file system has any.
      if (mode !== undefined) await chmod(temporaryPath, mode).catch(() => {});
      await rename(temporaryPath, path);
    },
    async discard() {
      if (!stream.closed) await new Promise<void>((closed) => stream.destroy().once('close', closed));
      await rm(temporaryPath, { force: true });
    },
  };
}
