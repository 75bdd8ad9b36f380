import { setMaxListeners } from "node:events";

/** Works on up to `limit` items at once. The first failure aborts the rest, and is thrown once they have ended. */
export async function inFlight<T>(
  limit: number,
  queue: IteratorObject<T>,
  stop: AbortSignal,
  work: (item: T, signal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const failure = new AbortController(), signal = AbortSignal.any([stop, failure.signal]);
  setMaxListeners(limit, signal);
  const lane = async (): Promise<void> => {
    for (const item of queue) await work(item, signal);
  };
  await Promise.all(Array.from({ length: limit }, () => lane().catch((error) => failure.abort(error))));
  failure.signal.throwIfAborted();
}
