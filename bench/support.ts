/** What the benchmarks share: Python environments, workloads and measuring. All is kept under .cache/bench. */
import { existsSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { aligned } from "../src/cli/print/report.ts";
import { run } from "../tests/services/tools.ts";
import { ROOT, SOURCE } from "../tests/support/cli.ts";
import { shared, sharedIsMissing } from "../tests/support/shared.ts";
import { ZILLOW } from "../tests/support/trips.ts";

export const CACHE = `${ROOT}.cache/bench${sharedIsMissing ? "-simulated" : ""}`;

/** Runs `make` unless an earlier call has finished it. */
export async function once(name: string, make: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = `${CACHE}/${name}`;
  if (!existsSync(`${folder}/.done`)) {
    console.error(`Preparing ${name}…`);
    await Deno.mkdir(folder, { recursive: true });
    await make(folder);
    await Deno.writeTextFile(`${folder}/.done`, "");
  }
  return folder;
}

/** The interpreter of an environment with these packages. */
export async function python(name = "polars", packages = "numpy polars shapely pyogrio"): Promise<string> {
  const folder = await once(`python-${name}`, async (folder) => {
    await run("python3", ["-m", "venv", folder]);
    await run(`${folder}/bin/pip`, ["install", "--quiet", ...packages.split(" ")]);
  });
  return `${folder}/bin/python`;
}

/** The rows that workloads are drawn from, and their maps: New York's if they are at hand, or else the simulated fleet's. */
export async function samples(): Promise<Record<"pairs" | "published" | "map" | "zones" | "lookup", string>> {
  if (!sharedIsMissing) {
    const [zones, lookup] = ["taxi_zones.shp", "taxi_zone_lookup.csv"].map((name) => shared(`data/boundaries/${name}`));
    return { pairs: shared("data/foil-2013"), published: shared("data/published"), map: ZILLOW, zones, lookup };
  }
  const folder = await once("samples", async (cwd) => {
    const generate = "generate --trips 100000 --seed 1 --start 2013-01-07 --rides rides.jsonl --fares fares.csv";
    await run(SOURCE[0], [...SOURCE.slice(1), ...generate.split(" ")], { cwd });
    await run(await python(), [`${ROOT}bench/simulated.py`, cwd, `${ROOT}data/new-york.json`]);
  });
  const map = `${folder}/map.geojson`;
  return { pairs: folder, published: folder, map, zones: map, lookup: `${folder}/lookup.csv` };
}

/** Two million come with the rides as JSON lines too. */
export function workload(millions: number, shuffled = false): Promise<string> {
  const flags = shuffled ? ["--shuffle"] : millions === 2 ? ["--wire"] : [];
  return once(
    `${millions}m${shuffled ? "-shuffled" : ""}`,
    async (folder) =>
      run(await python(), [
        `${ROOT}bench/workload.py`,
        folder,
        String(millions * 1e6),
        (await samples()).pairs,
        ...flags,
      ]),
  );
}

export interface Measured {
  seconds: number;
  cpuSeconds: number;
  peakMegabytes: number;
  stdout: string;
}

/** A whole process, from its start to its exit. */
export async function measure(command: string[]): Promise<Measured> {
  // These two slow a current numpy down, which would be unfair to the peers.
  const { OPENBLAS_CORETYPE: _, OPENBLAS_L2_SIZE: __, ...env } = Deno.env.toObject();
  // Deno looks for a new release once a day; but with no network, half a second into every run.
  env.DENO_NO_UPDATE_CHECK = "1";
  const stdout = await run("python3", [`${ROOT}bench/timed.py`, ...command], { env, clearEnv: true });
  return { ...JSON.parse(stdout.trim().split("\n").at(-1)!), stdout };
}

/** A running process's resident memory: now, or at its highest. It needs Linux. */
export function megabytesOf(pid: number, field: "VmRSS" | "VmHWM" = "VmRSS"): number {
  const status = Deno.readTextFileSync(`/proc/${pid}/status`);
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)![1]) * 1024 / 1e6;
}

/** The CPU time that a running process has used. It needs Linux. */
export function cpuSecondsOf(pid: number): number {
  const ticks = Deno.readTextFileSync(`/proc/${pid}/stat`).split(" ").slice(13, 15);
  return ticks.reduce((sum, count) => sum + Number(count) / 100, 0);
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

/** The median, and the range. */
export function spreadOf(values: number[], decimals = 1): string {
  const [median, least, most] = [0.5, 0, 1].map((share) => quantile(values, share).toFixed(decimals));
  return `${median} (${least}–${most})`;
}

export function machine(): string {
  return `${cpus().length} cores of ${cpus()[0].model}, ${
    Math.round(totalmem() / 2 ** 30)
  } GiB, Deno ${Deno.version.deno}`;
}

export function printTable(lines: (string | number)[][], leftCount = 1): void {
  console.log(aligned(lines.map((cells) => cells.map(String)), leftCount));
}
