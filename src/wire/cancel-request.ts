import type { Socket } from 'node:net';
import type { JsClient, Protocol } from './client.js';

/** pg's Connection as a cancel request uses it. */
interface CancelConnection extends Protocol {
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number | null, secretKey: number | null): void;
}

/** A host name may stand for several servers. TLS still checks the name; only the socket goes by the address. */
function keepToAddress(client: JsClient, socket: Socket): void {
  const { remoteAddress, remotePort } = client.connection.stream as Partial<Socket>;
  if (remoteAddress === undefined || remotePort !== client.port) return;
  const connect = socket.connect.bind(socket);
  socket.connect = () => connect(remotePort, remoteAddress);
}

/**
 * Asks the server, on a socket of its own and with the client's TLS settings, to cancel what the client is running.
 * Resolves when that socket has closed, which the server does only after it has signalled the backend. Never
 * rejects. `signal` closes the socket early.
 */
export function sendCancelRequest(client: JsClient, signal: AbortSignal): Promise<void> {
  const Connection = client.connection.constructor as new (config: object) => CancelConnection;
  const connection = new Connection({ ssl: client.ssl, sslNegotiation: client.sslNegotiation });
  keepToAddress(client, connection.stream as Socket);
  return new Promise((resolve) => {
    const close = (): void => {
      connection.stream.destroy();
    };
    const send = (): void => connection.cancel(client.processID, client.secretKey);
    signal.addEventListener('abort', close, { once: true });
    connection.on('error', close);
    connection.once('end', () => {
      signal.removeEventListener('abort', close);
      resolve();
    });
    connection.once('sslconnect', send);
    connection.once('connect', () => {
      if (!client.ssl) send();
      else if (client.sslNegotiation !== 'direct') connection.requestSsl();
    });
    if (client.host.startsWith('/')) connection.connect(`${client.host}/.s.PGSQL.${client.port}`);
    else connection.connect(client.port, client.host);
  });
}
