/** How many real trips each engine counts when they arrive in the order in which meters report them. */
import { run } from "../tests/services/tools.ts";
import { ROOT, scratch, start } from "../tests/support/cli.ts";
import { writePair, ZILLOW } from "../tests/support/trips.ts";
import { javaPeer } from "./engines.ts";
import { measure, printTable } from "./support.ts";

export async function tripsKept(): Promise<void> {
  using folder = scratch();
  const minutes = `${folder.path}/minutes`;
  await run("python3", [`${ROOT}bench/peers/debs_batches.py`, writePair(folder.path), minutes]);
  const spark = await measure([
    ...await javaPeer("Spark"),
    `${minutes}/rides`,
    `${minutes}/fares`,
    "1 minute",
    "3 minutes",
    "1",
  ]);
  const [, rows, rides] = /\[(\d+),(\d+)/.exec(spark.stdout)!;

  await using curbside = start([
    "process",
    "--listen",
    "0",
    "--state",
    `${folder.path}/state`,
    "-n",
    ZILLOW,
    "--window-interval",
    "1m",
  ]);
  const url = await curbside.url();
  // The last two batches only push Spark's watermark on. Curbside's idle timeout does that here.
  for (const name of [...Deno.readDirSync(`${minutes}/rides`)].map(({ name }) => name).sort().slice(0, -2)) {
    for (const stream of ["rides", "fares"]) {
      await (await fetch(`${url}/v1/${stream}`, {
        method: "POST",
        body: Deno.readFileSync(`${minutes}/${stream}/${name}`),
      })).text();
    }
  }
  await new Promise((resolve) => setTimeout(resolve, 6000));
  const kept: { number_of_rides: number }[] = (await (await fetch(`${url}/v1/stats?limit=10000`)).json()).rows;
  printTable([
    ["3-minute watermarks", "trips counted of 10004", "rows"],
    ["Curbside", kept.reduce((sum, row) => sum + row.number_of_rides, 0), kept.length],
    ["Spark", rides, rows],
  ]);
}
