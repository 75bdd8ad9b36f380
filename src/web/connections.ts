/**
 * Accepts connections, and closes those that bring no request. `Deno.serve` would keep them for ever, and end the process
 * at the first accept that fails, as at the limit of open files.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../errors.ts";
import { log } from "../log.ts";

export interface Limits {
  /** How long a new connection has for its first request's head, and one that is idle for its next. */
  firstRequestMs: number;
  idleMs: number;
  /** How long a client has to take an answer. */
  answerMs: number;
  maxConnections: number;
}

/** Idle connections outlast the minute or so for which clients and proxies reuse theirs. */
export const LIMITS: Limits = { firstRequestMs: 10_000, idleMs: 120_000, answerMs: 60_000, maxConnections: 512 };
const ACCEPT_RETRY_MS = 50;

/** Deno 2 still has `serveHttp`, but not its types. */
interface HttpConnection extends AsyncIterable<{ request: Request; respondWith(response: Response): Promise<void> }> {
  close(): void;
}

export class Connections {
  readonly #listener: Deno.Listener;
  readonly #handle: (request: Request) => Promise<Response>;
  readonly #limits: Limits;
  /** Each with the number of its requests under way. The one that has been quiet longest is first. */
  readonly #open = new Map<HttpConnection, number>();
  readonly #answers = new Set<Promise<void>>();
  #isClosed = false;

  constructor(listener: Deno.Listener, handle: (request: Request) => Promise<Response>, limits: Limits = LIMITS) {
    this.#listener = listener;
    this.#handle = handle;
    this.#limits = limits;
    this.#accept();
  }

  async #accept(): Promise<void> {
    while (!this.#isClosed) {
      try {
        const socket = await this.#listener.accept() as Deno.TcpConn;
        if (this.#open.size >= this.#limits.maxConnections && !this.#dropIdle(1)) socket.close();
        else {
          socket.setNoDelay(true);
          this.#serve(socket);
        }
      } catch (error) {
        if (this.#isClosed) return;
        log.limited("accept", "warn", `Cannot accept a connection: ${messageOf(error)}. Idle ones are closed.`);
        // The store and the page need files too.
        this.#dropIdle(this.#open.size / 2);
        await sleep(ACCEPT_RETRY_MS);
      }
    }
  }

  #drop(connection: HttpConnection): void {
    if (this.#open.delete(connection)) connection.close();
  }

  /** Returns whether there were any. */
  #dropIdle(count: number): boolean {
    const idle = this.#open.entries().filter(([, requestCount]) => requestCount === 0).take(
      Math.min(Math.ceil(count), this.#open.size),
    ).toArray();
    for (const [connection] of idle) this.#drop(connection);
    return idle.length > 0;
  }

  async #serve(socket: Deno.TcpConn): Promise<void> {
    const connection = (Deno as unknown as { serveHttp(socket: Deno.Conn): HttpConnection }).serveHttp(socket);
    const open = this.#open.set(connection, 0), { firstRequestMs, idleMs, answerMs } = this.#limits;
    const dropAfter = (waitMs: number): ReturnType<typeof setTimeout> =>
      setTimeout(() => this.#drop(connection), waitMs);
    let idleTimer = dropAfter(firstRequestMs);
    const count = (change: number): void => {
      const requestCount = open.get(connection)! + change;
      clearTimeout(idleTimer);
      if (open.delete(connection)) open.set(connection, requestCount);
      if (requestCount === 0) idleTimer = dropAfter(idleMs);
    };
    try {
      for await (const { request, respondWith } of connection) {
        count(1);
        const answer: Promise<void> = this.#handle(request).then((response) => {
          const timer = dropAfter(answerMs);
          return respondWith(response).finally(() => clearTimeout(timer));
        }).catch(() => this.#drop(connection)).finally(() => {
          count(-1);
          this.#answers.delete(answer);
        });
        this.#answers.add(answer);
      }
    } catch {
      // The client has gone, or does not speak HTTP.
    }
    clearTimeout(idleTimer);
    open.delete(connection);
  }

  /** Lets answers that are under way go out. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#listener.close();
    await Promise.all(this.#answers);
    this.#dropIdle(Infinity);
  }
}
