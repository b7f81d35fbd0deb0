import { once } from 'node:events';
import net from 'node:net';

/** A place in a conversation. A flight is all that one side sends before the other answers; the first is 0. */
export interface Place {
  readonly flight: number;
  /** How many of the flight's bytes get through. */
  readonly offset: number;
}

/** One connection through the proxy. */
export class Line {
  /** The size of each flight since `mark`. */
  flights: number[] = [];

  readonly #client: net.Socket;
  readonly #server: net.Socket;
  #lastSender: net.Socket | undefined;
  #trap: (Place & { spring(): void }) | undefined;
  #held: (() => void)[] | undefined;

  constructor(client: net.Socket, server: net.Socket) {
    this.#client = client;
    this.#server = server;
    for (const socket of [client, server]) socket.setNoDelay().on('error', () => {});
    client.on('data', (bytes: Buffer) => this.#carry(client, server, bytes));
    server.on('data', (bytes: Buffer) => this.#carry(server, client, bytes));
    client.on('close', () => this.#pass(() => server.end()));
    server.on('close', () => this.#pass(() => client.end()));
  }

  /** Starts counting flights afresh. */
  mark(): void {
    this.flights = [];
    this.#lastSender = undefined;
  }

  /** How many round trips `call` takes. */
  async count(call: () => Promise<unknown>): Promise<number> {
    this.mark();
    await call();
    return this.flights.length / 2;
  }

  /** Keeps back everything from now on, in both directions, until `resume`. */
  hold(): void {
    this.#held ??= [];
  }

  /** Holds from a place on, counted from now. Resolves when the conversation has got there. */
  holdAt(place: Place): Promise<void> {
    this.mark();
    return new Promise((spring) => {
      this.#trap = { ...place, spring };
    });
  }

  /** Delivers what was held. */
  resume(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const deliver of held) deliver();
  }

  /** Drops what was held and closes both sides; with `reset`, the client gets ECONNRESET. */
  cut({ reset = false } = {}): void {
    if (reset && !this.#client.destroyed) this.#client.resetAndDestroy();
    else this.#client.destroy();
    this.#server.destroy();
  }

  #carry(from: net.Socket, to: net.Socket, bytes: Buffer): void {
    if (from !== this.#lastSender) this.flights.push(0);
    this.#lastSender = from;
    const flight = this.flights.length - 1;
    const before = this.flights[flight] as number;
    this.flights[flight] = before + bytes.length;

    const trap = this.#trap;
    let through = 0;
    if (trap && (flight > trap.flight || (flight === trap.flight && before + bytes.length > trap.offset))) {
      through = flight === trap.flight ? trap.offset - before : 0;
      to.write(bytes.subarray(0, through));
      this.#trap = undefined;
      this.hold();
      trap.spring();
    }
    this.#pass(() => to.write(bytes.subarray(through)));
  }

  #pass(deliver: () => void): void {
    if (this.#held) this.#held.push(deliver);
    else deliver();
  }
}

export interface TcpProxy {
  /** The URL that was given, through the proxy. */
  readonly url: string;
  /** Every connection so far, the oldest first. A cancel request is one too. */
  readonly lines: readonly Line[];
  /** Called for each new connection before any of its bytes pass. */
  onLine: ((line: Line) => void) | undefined;
  /** Cuts every line and stops listening. */
  close(): Promise<void>;
}

/** Starts a proxy on loopback before the server of `url`, or before the Unix socket at `socketPath`. */
export async function startProxy(url: string, socketPath?: string): Promise<TcpProxy> {
  const { hostname, port } = new URL(url);
  const lines: Line[] = [];
  const listener = net.createServer((client) => {
    const line = new Line(client, socketPath ? net.connect(socketPath) : net.connect(Number(port || 5432), hostname));
    lines.push(line);
    proxy.onLine?.(line);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(listener.address() as net.AddressInfo).port}`;
  const proxy: TcpProxy = {
    url: Object.assign(new URL(url), { host }).href,
    lines,
    onLine: undefined,
    async close() {
      for (const line of lines) line.cut();
      await new Promise((closed) => listener.close(closed));
    },
  };
  return proxy;
}
