/** `process` on files. */
import { UserError } from "../errors.ts";
import { mayHavePoints } from "../events/layout.ts";
import type { Reject } from "../events/types.ts";
import { sizeOf } from "../pipeline/feed.ts";
import { Pool } from "../pipeline/pool.ts";
import { type FileResult, processFiles } from "../pipeline/run.ts";
import { log, logsAsText } from "../telemetry/log.ts";
import { findInputs, type Inputs } from "../transports/files/discover.ts";
import { openCassandraSink } from "./azure.ts";
import { inputSettings, loadMap, openStore, temporaryFolder } from "./job.ts";
import { Outputs } from "./outputs.ts";
import type { ProcessSettings } from "./process.ts";
import { ProgressBar, reportSummary } from "./report.ts";
import { stopSignal } from "./signals.ts";

/** A thread takes as long to start as to decode about this much text, or an eighth as much Parquet. */
const BYTES_PER_THREAD = 32 << 20, PARQUET_DENSITY = 8;
/** More would only wait for the one thread that joins. */
const MAX_DEFAULT_THREADS = 8;

function threadCountFor({ paths, tables }: Inputs): number {
  const parquetBytes = sizeOf(tables.filter(({ rowGroups }) => rowGroups).map(({ path }) => path));
  const workBytes = sizeOf(Object.values(paths).flat()) + parquetBytes * (PARQUET_DENSITY - 1);
  return Math.min(Math.floor(workBytes / BYTES_PER_THREAD) + 1, MAX_DEFAULT_THREADS, navigator.hardwareConcurrency);
}

/** Without `places`, it reads the files of --rides and --fares. */
export async function processFileRun(settings: ProcessSettings, places: string[]): Promise<void> {
  const found: Inputs = places.length > 0
    ? await findInputs(places, inputSettings(settings))
    : { paths: { rides: [settings.rides!], fares: [settings.fares!], trips: [] }, tables: [], warnings: [] };
  const { paths, tables } = found, inputs = Object.values(paths).flat(), totalBytes = sizeOf(inputs);
  for (const warning of found.warnings) log.warn(warning);
  using pool = new Pool(settings.workers ?? threadCountFor(found));
  using outputs = new Outputs({ ...settings, output: settings.output ?? "-" }, { inputs });
  const signal = stopSignal();
  signal.onabort = (): void => {
    log.error("Stopped by a signal before the end.");
    Deno.exit(1);
  };

  const hasPoints = tables.length < inputs.length || tables.some(({ layout }) => mayHavePoints(layout));
  const areas = await loadMap(settings, !hasPoints && settings.state === undefined);
  const sink = await openCassandraSink(settings);
  const folder = settings.state ?? (sink && temporaryFolder());
  using store = folder === undefined ? undefined : await openStore(settings, "files", folder, areas);
  const onReject = (reject: Reject): void => {
    outputs.reject(reject);
    store?.putRejects([reject]);
  };
  const process = async (): Promise<FileResult> => {
    const watched = logsAsText("info") && Deno.stderr.isTerminal();
    using bar = watched ? new ProgressBar(totalBytes) : undefined;
    const result = await processFiles({
      paths,
      input: inputSettings(settings, areas),
      areas,
      windowMs: settings["window-interval"],
      maxStateBytes: settings["max-state"],
      maxDistanceMiles: settings["max-distance"],
      onRow(row): void {
        outputs.row(row);
        store?.putRow(row, true);
      },
      onCsv: store ? undefined : (csv) => outputs.lines(csv),
      onReject: settings.rejects ?? settings.state ? onReject : undefined,
      onProgress: (doneBytes, eventCount) => bar?.update(doneBytes, eventCount),
    }, pool);
    if (!result.failure) return result;
    outputs.finishAccounts(result.summary);
    throw new UserError(result.failure);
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
