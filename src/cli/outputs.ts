import { resolve } from "node:path";
import { UsageError } from "../errors.ts";
import type { Reject, Summary } from "../events/types.ts";
import { Output, statOrNothing } from "../io/output.ts";
import type { Row } from "../row.ts";
import { CsvWriter } from "../sinks/csv.ts";
import { log } from "../telemetry/log.ts";

const FLAGS = ["output", "summary", "rejects"] as const;
type Paths = Record<typeof FLAGS[number], string | undefined>;

/** No output, given by its flag, may replace an input or another output, even through a link. Devices may be shared. */
export function refuseOverlap(outputs: [flag: string, path: string][], inputs: string[]): void {
  const identify = (path: string): string | undefined => {
    const file = statOrNothing(path);
    return !file ? resolve(path) : file.isFile ? Deno.realPathSync(path) : undefined;
  };
  const uses = new Map(inputs.map((path) => [identify(path), "an input"]));
  for (const [flag, path] of outputs) {
    const file = identify(path);
    if (file && uses.has(file)) throw new UsageError(`--${flag} ${path} is also ${uses.get(file)}. Give another path.`);
    uses.set(file, `the --${flag}`);
  }
}

/** The files of `--output`, `--summary` and `--rejects`. They are opened first, so that a bad path costs no run. */
export class Outputs {
  readonly #files = new DisposableStack();
  readonly #rows?: Output;
  readonly #csv = new CsvWriter().header();
  readonly #summary?: Output;
  readonly #rejects?: Output;

  /** A live processor adds to its rejects over many starts, so that file is not replaced. */
  constructor(paths: Paths, { inputs = [], live = false }: { inputs?: string[]; live?: boolean }) {
    refuseOverlap(FLAGS.flatMap((flag) => paths[flag] && paths[flag] !== "-" ? [[flag, paths[flag]]] : []), inputs);
    if (/\.(gz|zip|jsonl?|parquet|xlsx)$/i.test(paths.output ?? "")) {
      log.warn(`--output ${paths.output} will hold plain CSV, whatever its name says.`);
    }
    if (paths.output) this.#rows = this.#files.use(new Output(paths.output));
    if (paths.summary) this.#summary = this.#files.use(new Output(paths.summary));
    if (paths.rejects) this.#rejects = this.#files.use(new Output(paths.rejects, { append: live }));
  }

  row(row: Row): void {
    this.#csv.row(row);
    if (this.#csv.isFull) this.lines();
  }

  /** Writes the rows so far, and then any that come as CSV already. */
  lines(csv: Uint8Array = new Uint8Array()): void {
    for (const bytes of [this.#csv.take(), csv]) this.#rows?.writeBytes(bytes);
  }

  reject(reject: Reject): void {
    this.#rejects?.write(JSON.stringify(reject) + "\n");
  }

  flushRejects(): void {
    this.#rejects?.flush();
  }

  finish(summary: Summary): void {
    this.lines();
    this.#rows?.finish();
    this.finishAccounts(summary);
  }

  /** The rejects and the summary alone, which say why a run gave no rows. */
  finishAccounts(summary: Summary): void {
    this.#rejects?.finish();
    this.#summary?.write(JSON.stringify(summary, null, 2) + "\n");
    this.#summary?.finish();
  }

  [Symbol.dispose](): void {
    this.#files.dispose();
  }
}
