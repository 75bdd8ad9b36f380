import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, UserError } from "../errors.ts";
import { log } from "../log.ts";

interface Patience {
  /** A run that is meant to end does not wait for ever. */
  drain: boolean;
  signal: AbortSignal;
  /** Which faults to wait out. All, unless given. */
  canPass?(error: unknown): boolean;
}

const RETRY_MS = 1000, DRAIN_PATIENCE_MS = 120_000;

/** Waits out a failing database or disk. `what` follows "Cannot" in the messages. */
export async function persist<T>(
  what: string,
  { drain, signal, canPass = () => true }: Patience,
  attempt: () => T,
): Promise<Awaited<T>> {
  for (const startMs = performance.now();; await sleep(RETRY_MS, undefined, { signal })) {
    try {
      return await attempt();
    } catch (error) {
      signal.throwIfAborted();
      if (!canPass(error)) throw error;
      if (drain && performance.now() - startMs > DRAIN_PATIENCE_MS) {
        throw new UserError(`Cannot ${what}: ${messageOf(error)}`);
      }
      log.limited(what, "warn", `Cannot ${what} for now; trying again.`, { error: messageOf(error) });
    }
  }
}
