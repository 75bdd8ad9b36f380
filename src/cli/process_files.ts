/** `process` on files. */
import { perStream, type Reject } from "../events/types.ts";
import { sizeOf } from "../pipeline/feed.ts";
import { type FileResult, processFiles } from "../pipeline/files.ts";
import { DecodePool } from "../pipeline/pool.ts";
import { log, logsAsText } from "../telemetry/log.ts";
import { findTripFiles } from "../transports/files/discover.ts";
import { openCassandraSink } from "./azure.ts";
import { loadMap, openStore, temporaryFolder } from "./job.ts";
import { Outputs } from "./outputs.ts";
import type { ProcessSettings } from "./process.ts";
import { ProgressBar, reportSummary } from "./report.ts";
import { stopSignal } from "./signals.ts";

/** A thread takes as long to start as to decode about this much. */
const BYTES_PER_THREAD = 32 << 20;
/** More would only wait for the one thread that joins. */
const MAX_DEFAULT_THREADS = 8;

export async function processFileRun(settings: ProcessSettings): Promise<void> {
  const paths = settings.data === undefined ? perStream((stream) => [settings[stream]!]) : findTripFiles(settings.data);
  const inputs = [...paths.rides, ...paths.fares], totalBytes = sizeOf(inputs);
  const usefulThreads = Math.min(Math.floor(totalBytes / BYTES_PER_THREAD) + 1, MAX_DEFAULT_THREADS);
  using pool = new DecodePool(settings.workers ?? Math.min(navigator.hardwareConcurrency, usefulThreads));
  using outputs = new Outputs({ ...settings, output: settings.output ?? "-" }, { inputs });
  const signal = stopSignal();
  signal.onabort = (): void => {
    log.error("Stopped by a signal before the end.");
    Deno.exit(1);
  };

  const areas = await loadMap(settings);
  const sink = await openCassandraSink(settings);
  const folder = settings.state ?? (sink && temporaryFolder());
  using store = folder === undefined ? undefined : await openStore(settings, "files", folder, areas);
  const onReject = (reject: Reject): void => {
    outputs.reject(reject);
    store?.putReject(reject);
  };
  const process = async (): Promise<FileResult> => {
    const watched = logsAsText("info") && Deno.stderr.isTerminal();
    using bar = watched ? new ProgressBar(totalBytes) : undefined;
    return await processFiles({
      paths,
      areas,
      windowMs: settings["window-interval"],
      maxStateBytes: settings["max-state"],
      groupBy: settings["group-by"],
      timeZone: settings["time-zone"],
      dateOrder: settings["date-order"],
      onRow(row): void {
        outputs.row(row);
        store?.putRow(row, true);
      },
      onReject: settings.rejects ?? settings.state ? onReject : undefined,
      onProgress: (doneBytes, eventCount) => bar?.update(doneBytes, eventCount),
    }, pool);
  };
  const { summary, warnings } = await (store ? store.replace(process) : process());
  outputs.finish(summary);
  for (const warning of warnings) log.warn(warning);
  if (sink) {
    const [{ Forwarder }, { outboxOf }] = await Promise.all([
      import("../pipeline/forward.ts"),
      import("../store/outbox.ts"),
    ]);
    await new Forwarder("cassandra", outboxOf(store!), sink).run(signal, () => true);
    await sink.close();
  }
  reportSummary(summary);
}
