import { Decoder } from "../events/decoder.ts";
import { Locator } from "../geo/locator.ts";
import { type Job, type Outcome, runJob, type Setup } from "./decode_job.ts";

export interface Ticket {
  job: Job;
  outcome?: Outcome;
}

/** Enough that a worker does not run dry while the calling thread is busy with a chunk of its own. */
export const JOBS_PER_THREAD = 3;

/** Threads that decode chunks. The calling thread is one of them: it takes a job whenever it would have to wait. */
export class DecodePool {
  readonly threadCount: number;
  readonly #workers: { worker: Worker; tickets: Ticket[] }[];
  readonly #queue: Ticket[] = [];
  readonly #spares: ArrayBuffer[] = [];
  #decoder!: Decoder;
  #wake?: () => void;
  #crash?: Error;

  /** Workers take a while to start, so they do that while the caller loads the map. */
  constructor(threadCount: number) {
    this.threadCount = threadCount;
    this.#workers = Array.from({ length: threadCount - 1 }, () => {
      const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
      const tickets: Ticket[] = [];
      worker.onmessage = ({ data }: MessageEvent<Outcome>): void => {
        tickets.shift()!.outcome = data;
        this.#dispatch();
        this.#wake?.();
      };
      worker.onerror = (event: ErrorEvent): void => {
        event.preventDefault();
        this.#crash = new Error(`a decoding thread failed: ${event.message}`);
        this.#wake?.();
      };
      return { worker, tickets };
    });
  }

  /** Must come before the first job. */
  setUp(setup: Setup): void {
    for (const { worker } of this.#workers) worker.postMessage(setup);
    this.#decoder = new Decoder(setup.settings, new Locator(setup.areas));
  }

  submit(job: Job): Ticket {
    const ticket = { job };
    this.#queue.push(ticket);
    this.#dispatch();
    return ticket;
  }

  #dispatch(): void {
    for (let load = 0; load < JOBS_PER_THREAD; load++) {
      for (const { worker, tickets } of this.#workers) {
        if (tickets.length > load || this.#queue.length === 0) continue;
        const ticket = this.#queue.shift()!, spare = this.#spares.pop();
        tickets.push(ticket);
        worker.postMessage({ ...ticket.job, spare }, spare ? [spare] : []);
      }
    }
  }

  async outcomeOf(ticket: Ticket): Promise<Outcome> {
    for (;;) {
      // Workers' answers arrive only while this thread yields.
      await new Promise((resolve) => setImmediate(resolve));
      if (this.#crash) throw this.#crash;
      if (ticket.outcome) return ticket.outcome;
      const [next] = this.#queue.splice(Math.max(0, this.#queue.indexOf(ticket)), 1);
      if (next) next.outcome = runJob(this.#decoder, { ...next.job, spare: this.#spares.pop() });
      else await new Promise<void>((resolve) => this.#wake = resolve);
    }
  }

  /** Takes back the buffer of a batch that is no longer needed. */
  recycle(buffer: ArrayBuffer): void {
    this.#spares.push(buffer);
  }

  [Symbol.dispose](): void {
    for (const { worker } of this.#workers) worker.terminate();
  }
}
