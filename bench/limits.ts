/** Input that is hard on the state, at two sizes: time should grow in step, and memory should not grow. */
import assert from "node:assert/strict";
import { perStream, type Stream } from "../src/events/types.ts";
import { Output } from "../src/io/output.ts";
import { ROOT } from "../tests/support/cli.ts";
import { CACHE, measure, once, printTable } from "./support.ts";

const START_MS = Date.UTC(2013, 0, 1), BUDGET = "64MiB";
const HEADERS = {
  rides: "trip_distance,pickup_longitude,pickup_latitude",
  fares: "payment_type,fare_amount,tip_amount",
};
const VALUES = { rides: "1.5,-73.9855,40.758", fares: "CRD,6.5,1" };

/** Each gives trip i its medallion and its time. */
const CASES: Record<string, { counts: number[]; flags: string[]; trip(i: number): [string, number] }> = {
  "ids that never repeat": {
    counts: [1e6, 4e6],
    flags: ["--max-state", BUDGET],
    trip: (i) => [String(i).padStart(32, "0"), START_MS + i * 200],
  },
  "a window for each trip": {
    counts: [1e6, 4e6],
    flags: ["--max-state", BUDGET, "--window-interval", "1s"],
    trip: (i) => ["M", START_MS + i * 1000],
  },
  "two hours between trips": {
    counts: [250_000, 1e6],
    flags: ["--max-state", BUDGET],
    trip: (i) => ["M", START_MS + i * 7_200_000],
  },
  // One instant cannot be released in part, so this one must fit in the default budget.
  "one timestamp": { counts: [500_000, 2e6], flags: [], trip: (i) => [String(i), START_MS] },
};

function write(path: string, stream: Stream, count: number, trip: (i: number) => [string, number]): void {
  const output = new Output(path);
  output.write(`medallion,hack_license,vendor_id,pickup_datetime,${HEADERS[stream]}\n`);
  for (let i = 0; i < count; i++) {
    const [medallion, timeMs] = trip(i);
    output.write(`${medallion},L,VTS,${new Date(timeMs).toISOString()},${VALUES[stream]}\n`);
  }
  output.finish();
}

export async function hardInput(): Promise<void> {
  const lines = [["input", "budget", "trips", "seconds", "peak MB"]];
  for (const [title, { counts, flags, trip }] of Object.entries(CASES)) {
    for (const count of counts) {
      const folder = await once(
        `${title.replaceAll(" ", "-")}-${count}`,
        (folder) =>
          Promise.resolve(
            perStream((stream) =>
              write(`${folder}/trip_${stream === "rides" ? "data" : "fare"}_1.csv`, stream, count, trip)
            ),
          ),
      );
      const command = [Deno.execPath(), "run", "-A", `${ROOT}main.ts`, "process", "--data", folder, ...flags];
      const { seconds, peakMegabytes } = await measure([
        ...command,
        "--output",
        "/dev/null",
        "--summary",
        `${CACHE}/summary.json`,
      ]);
      assert.equal(JSON.parse(Deno.readTextFileSync(`${CACHE}/summary.json`)).rides.joined, count);
      lines.push([title, flags[1] ?? "256MiB", String(count), seconds.toFixed(2), peakMegabytes.toFixed(0)]);
    }
  }
  printTable(lines, 2);
}
