import { unlessAborted, within } from "../../async/deadline.ts";
import { Pause } from "../../async/pause.ts";
import { log } from "../../log.ts";
import { busyWaitMs, describe } from "./faults.ts";

/** The service allows a consumer group 50, and the other hub's reader may share them. */
const QUESTIONS_A_SECOND = 24;
const SLOW_MS = 2000, BUSY_PAUSE_MS = 1000;

/** Requests for a hub's properties. They count against its throughput, so eager senders get them throttled too. */
export class Questions {
  readonly #pause = new Pause();
  #askedMs: number[] = [];

  /** `onDelay` is called when an answer is slow or put off. */
  constructor(
    private readonly url: string,
    private readonly patienceMs: number,
    private readonly onDelay: () => void = () => {},
  ) {}

  /** Asks again for as long as the hub is busy. */
  async ask<T>(question: () => Promise<T>, signal: AbortSignal): Promise<T> {
    while (true) {
      await this.#turn(signal);
      const slow = setTimeout(this.onDelay, SLOW_MS);
      try {
        return await within(this.patienceMs, unlessAborted(signal, question()));
      } catch (error) {
        const askedMs = busyWaitMs(error);
        if (askedMs === undefined) throw error;
        log.limited(`${this.url} busy`, "warn", `${this.url} is busy, so questions wait.`, { error: describe(error) });
        this.#pause.extend(askedMs || BUSY_PAUSE_MS);
        this.onDelay();
      } finally {
        clearTimeout(slow);
      }
    }
  }

  async #turn(signal: AbortSignal): Promise<void> {
    while (true) {
      await this.#pause.over(signal);
      const nowMs = performance.now();
      this.#askedMs = this.#askedMs.filter((ms) => ms > nowMs - 1000);
      if (this.#askedMs.length < QUESTIONS_A_SECOND) return void this.#askedMs.push(nowMs);
      this.#pause.extend(this.#askedMs[0] + 1000 - nowMs);
    }
  }
}
