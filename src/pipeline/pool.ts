import { Decoder } from "../events/decoder.ts";
import { Locator } from "../geo/locator.ts";
import { type Job, movables, type Outcome, runJob, type Setup } from "./decode_job.ts";

interface Thread {
  worker: Worker;
  /** Its jobs, in the order in which it answers them. */
  answers: PromiseWithResolvers<Outcome>[];
}

/** Of the work of decoding. */
const FARE_SHARE = 0.35;

/** Threads that decode chunks while the calling thread joins. With a size of one, the calling thread does both. */
export class DecodePool {
  readonly size: number;
  readonly #threads: Thread[];
  readonly #spares: ArrayBuffer[] = [];
  #decoder?: Decoder;

  /** Workers take a while to start, so they do that while the caller loads the map. */
  constructor(size: number) {
    this.size = size;
    this.#threads = Array.from({ length: size > 1 ? size : 0 }, () => {
      const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
      const answers: Thread["answers"] = [];
      worker.onmessage = ({ data }: MessageEvent<Outcome>): void => answers.shift()!.resolve(data);
      return { worker, answers };
    });
  }

  /** Must come before the first job. */
  setUp(setup: Setup): void {
    for (const { worker } of this.#threads) worker.postMessage(setup);
    if (this.size === 1) this.#decoder = new Decoder(setup.settings, new Locator(setup.areas));
  }

  decode(job: Job): Promise<Outcome> {
    const spare = this.#spares.pop();
    if (this.#decoder) return Promise.resolve(runJob(this.#decoder, { ...job, spare }));
    // A thread that keeps to one stream warms up less code, and only those for rides fill a grid of the map.
    const fareCount = Math.max(1, Math.floor(this.size * FARE_SHARE));
    const suited = job.layout.stream === "fares" ? this.#threads.slice(0, fareCount) : this.#threads.slice(fareCount);
    const { worker, answers } = suited.reduce((a, b) => a.answers.length <= b.answers.length ? a : b);
    const answer = Promise.withResolvers<Outcome>();
    answers.push(answer);
    worker.postMessage({ ...job, spare }, movables({ ...job, spare }));
    return answer.promise;
  }

  /** Takes back the memory of a batch that is no longer needed, which the collector would leave for a long time. */
  recycle({ chunk, spare }: Pick<Required<Job>, "chunk" | "spare">): void {
    this.#spares.push(spare);
    for (const buffer of movables({ chunk })) buffer.transfer(0);
  }

  [Symbol.dispose](): void {
    for (const { worker } of this.#threads) worker.terminate();
  }
}
