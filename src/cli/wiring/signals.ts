/** One Ctrl-C arrives more than once under `deno task` or npx, which pass on what the terminal has already sent. */
const ECHO_MS = 1000;

/** Aborts on SIGINT or SIGTERM. A later signal ends the process at once. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  let firstMs: number | undefined;
  for (const name of ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => {
      firstMs ??= performance.now();
      if (performance.now() - firstMs > ECHO_MS) Deno.exit(1);
      stop.abort();
    });
  }
  return stop.signal;
}
