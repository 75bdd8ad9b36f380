import { setTimeout as sleep } from "node:timers/promises";

/** A service throttles the whole account, so one refusal holds all requests back. */
export class Pause {
  #endMs = 0;

  extend(durationMs: number): void {
    this.#endMs = Math.max(this.#endMs, performance.now() + durationMs);
  }

  async over(signal: AbortSignal): Promise<void> {
    for (let leftMs; (leftMs = this.#endMs - performance.now()) > 0;) await sleep(leftMs, undefined, { signal });
    signal.throwIfAborted();
  }
}
