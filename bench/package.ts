/** The package's size, start-up time and idle memory, beside the source's. Usage: deno run -A bench/package.ts */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { buildDist, programOf } from "../scripts/dist.ts";
import { run } from "../tests/services/tools.ts";
import { curbside, scratch, SOURCE, start } from "../tests/support/cli.ts";
import { machine, measure, printTable, quantile } from "./support.ts";

const RUNS = 5, TRIPS = 1_000_000, IDLE_MS = 2000;

/** From the start of an HTTP processor on a new store to its first answer, and its memory after a rest. */
async function idle(program: string[]): Promise<[readyMs: number, residentMegabytes: number]> {
  using folder = scratch();
  const startMs = performance.now();
  await using processor = start(["process", "--listen", "127.0.0.1:0"], { program, cwd: folder.path });
  const url = await processor.url();
  assert.equal(await (await fetch(`${url}/readyz`)).text(), "ready\n");
  const readyMs = performance.now() - startMs;
  await sleep(IDLE_MS);
  const metrics = await (await fetch(`${url}/metrics`)).text();
  return [readyMs, Number(/^process_resident_memory_bytes (\d+)/m.exec(metrics)![1]) / 1e6];
}

export async function packaged(): Promise<void> {
  using folder = scratch();
  const dist = `${folder.path}/dist`, archive = `${folder.path}/dist.tgz`;
  await buildDist(dist);
  await run("tar", ["-czf", archive, "-C", dist, "."]);
  const megabytes = async (path: string): Promise<string> =>
    (parseInt(await run("du", ["-sbL", path])) / 1e6).toFixed(1);
  const [whole, packed, deno] = await Promise.all([dist, archive, Deno.execPath()].map(megabytes));
  console.log(`dist/ is ${whole} MB, or ${packed} MB with gzip. Deno itself is ${deno} MB.\n`);

  const files = ["--rides", `${folder.path}/rides.csv`, "--fares", `${folder.path}/fares.csv`];
  assert.equal((await curbside(["generate", "--trips", String(TRIPS), ...files])).code, 0);
  const forms = Object.entries({ source: SOURCE, "dist/": programOf(dist) })
    .map(([name, program]) => ({ name, program, samples: [] as number[][] }));
  // The forms take turns, so that a busy spell hits both.
  for (let turn = 0; turn < RUNS; turn++) {
    for (const { program, samples } of forms) {
      const version = await measure([...program, "--version"]);
      const fileRun = await measure([...program, "process", ...files, "--output", "/dev/null"]);
      samples.push([version.seconds * 1000, ...await idle(program), fileRun.seconds * 1000, fileRun.cpuSeconds * 1000]);
    }
  }
  printTable([
    [`Median of ${RUNS}`, "--version ms", "Ready ms", "Idle MB", `${TRIPS / 1e6}M simulated trips, ms`, "CPU ms"],
    ...forms.map(({ name, samples }) => [
      name,
      ...samples[0].map((_, column) => Math.round(quantile(samples.map((sample) => sample[column]), 0.5))),
    ]),
  ]);
}

if (import.meta.main) {
  console.log(`${machine()}\n`);
  await packaged();
}
