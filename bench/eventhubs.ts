/** Simulated trips from the stand-in hubs, which share the cores. Usage: deno run -A bench/eventhubs.ts [TRIPS] */
import assert from "node:assert/strict";
import { FARE_HEADER } from "../src/events/encode.ts";
import { perStream } from "../src/events/types.ts";
import { generateInto } from "../src/generator/generator.ts";
import type { Writer } from "../src/transports/transport.ts";
import { grouped } from "../src/words.ts";
import { type LocalEventHubs, startEventHubs } from "../tests/services/eventhubs.ts";
import { ROOT, scratch } from "../tests/support/cli.ts";
import { CACHE, measure, type Measured, printTable, quantile, spreadOf } from "./support.ts";

const RUNS = 3;

/** Straight into the hubs' memory, since sending is not what is measured. */
async function fill(hubs: LocalEventHubs, trips: number): Promise<void> {
  const writers = perStream((stream): Writer => ({
    send(events): Promise<void> {
      const prefix = stream === "fares" ? `${FARE_HEADER}\r\n` : "";
      for (const { line, partitionKey } of events) hubs[stream].append(prefix + line, partitionKey);
      return Promise.resolve();
    },
    close: () => Promise.resolve(),
  }));
  await generateInto(writers, { trips, startMs: Date.UTC(2013, 0, 7) }, new AbortController().signal);
}

/** Both as whole processes: Curbside joins and commits the trips, and the SDK only counts the events. */
export async function eventHubs(trips: number = 300_000): Promise<void> {
  await using hubs = await startEventHubs();
  await fill(hubs, trips);
  // On a real disk: a temporary folder may be in memory.
  await Deno.mkdir(CACHE, { recursive: true });
  const folder = await Deno.makeTempDir({ dir: CACHE });
  using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
  await Deno.writeTextFile(`${folder}/env`, Object.entries(hubs.env).map((pair) => pair.join("=")).join("\n"));
  const deno = [Deno.execPath(), "run", "-A", "--quiet", `--env-file=${folder}/env`];

  const bare: Measured[] = [], curbside: Measured[] = [];
  for (let run = 0; run < RUNS; run++) {
    bare.push(await measure([...deno, `${ROOT}bench/eventhubs_bare.ts`, `${2 * trips}`]));
    const flags = ["--drain", "--state", `${folder}/${run}`, "--summary", "-"];
    curbside.push(await measure([...deno, `${ROOT}main.ts`, "process", ...flags]));
    assert.match(curbside[run].stdout, new RegExp(`"joined": ${trips},`));
  }
  const [sdk, own] = [bare, curbside].map((runs) => ({
    rate: trips / quantile(runs.map(({ seconds }) => seconds), 0.5),
    cpuMicros: quantile(runs.map(({ cpuSeconds }) => cpuSeconds), 0.5) * 1e6 / trips,
    peak: Math.round(Math.max(...runs.map(({ peakMegabytes }) => peakMegabytes))),
  }));
  console.log(`Stand-in hubs: ${grouped(trips)} simulated trips in 8 partitions. Medians of ${RUNS} runs.\n`);
  printTable([
    ["", "Trips a second", "CPU µs a trip", "Peak MB"],
    ["Bare SDK", grouped(sdk.rate), sdk.cpuMicros.toFixed(1), sdk.peak],
    ["Curbside", grouped(own.rate), own.cpuMicros.toFixed(1), own.peak],
  ]);
  const share = own.rate / sdk.rate, verdict = share >= 0.8 && own.peak <= 300 ? "met" : "MISSED";
  console.log(`${Math.round(100 * share)}% of the SDK's rate. The target, 80% in 300 MB, is ${verdict}.\n`);
}

/** The generator beside the bare SDK, which sends one ride and one fare again and again. */
export async function sending(trips: number = 80_000): Promise<void> {
  using folder = scratch();
  const rates: number[][] = [[], []];
  let lines: string[] = [];
  for (let run = 0; run < 2 * RUNS; run++) {
    await using hubs = await startEventHubs();
    const env = folder.write("env", Object.entries(hubs.env).map((pair) => pair.join("=")).join("\n"));
    const args = run % 2
      ? [`${ROOT}bench/eventhubs_sender.ts`, `${trips}`, ...lines]
      : [`${ROOT}main.ts`, "generate", "--trips", `${trips}`];
    rates[run % 2].push(
      trips / (await measure([Deno.execPath(), "run", "-A", "--quiet", `--env-file=${env}`, ...args])).seconds,
    );
    const sent = [hubs.rides.events(), hubs.fares.events()];
    assert.deepEqual(sent.map(({ length }) => length), [trips, trips]);
    lines = sent.map(([{ body }]) => String(body));
  }
  printTable([["", "Trips a second"], ["Curbside", spreadOf(rates[0], 0)], ["Bare SDK", spreadOf(rates[1], 0)]]);
}

if (import.meta.main) await eventHubs(Deno.args[0] ? Number(Deno.args[0]) : undefined);
