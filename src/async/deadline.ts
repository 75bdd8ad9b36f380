/** For SDK calls that heed neither a time limit nor a signal. The work goes on, but nobody waits for it. */

export function unlessAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

export function within<T>(patienceMs: number, work: Promise<T>): Promise<T> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new Error(`no answer in ${patienceMs / 1000} seconds`)), patienceMs);
  return unlessAborted(late.signal, work).finally(() => clearTimeout(timer));
}
