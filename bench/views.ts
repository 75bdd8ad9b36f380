/** How soon the dashboard opens on a month, and how long its views of a year take. */
import { DatabaseSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import { StoreReader } from "../src/store/reader.ts";
import { pathOf } from "../tests/services/tools.ts";
import { curbside, scratch, start } from "../tests/support/cli.ts";
import { printTable, samples, spreadOf } from "./support.ts";
import { months } from "./trips.ts";

const ROUNDS = 7;
const VIEWS = [
  ...["status", "totals", "totals?cells=116-123,140-147", "history", "grid"].map((view) => `/dashboard/${view}`),
  ...["history", "grid"].map((view) => `/dashboard/${view}?neighborhood=JFK+Airport`),
  ...["total", "day", "month", "hour-of-day", "weekday"].map((by) => `/v1/stats?by=${by}`),
];

async function timedMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

async function ask(url: string, init?: RequestInit): Promise<void> {
  const response = await fetch(url, init), text = await response.text();
  if (!response.ok) throw new Error(text);
}

export async function views(): Promise<void> {
  const flags = ["-n", (await samples()).zones, "--time-zone", "America/New_York"], month = await months(1);
  const { chromium } = await import("playwright-core");
  await using browser = await chromium.launch({ executablePath: pathOf(Deno.env.get("CHROMIUM") ?? "chromium") });
  const openingsMs = [];
  for (let round = 0; round < ROUNDS; round++) {
    await using page = await browser.newPage();
    await using server = start(["serve", month, ...flags, "--listen", "0"]);
    openingsMs.push(
      await timedMs(async () => {
        await page.goto(await server.url());
        await page.locator("#ranking tbody tr").first().waitFor();
      }),
    );
    await server.stop();
  }
  const table = [["", "ms"], ["From the start of serve to a month's ranking in Chromium", spreadOf(openingsMs, 0)]];

  using folder = scratch();
  await curbside(["process", await months(12), ...flags, "--state", folder.path]);
  {
    await using server = start(["serve", "--state", folder.path, "--listen", "0"]);
    const url = await server.url();
    for (const view of VIEWS) {
      const timesMs = [];
      for (let round = 0; round < ROUNDS; round++) timesMs.push(await timedMs(() => ask(url + view)));
      table.push([view, spreadOf(timesMs, 0)]);
    }
  }

  // The same rows as a live processor's, which spares a year of posting.
  using db = new DatabaseSync(`${folder.path}/curbside.db`);
  const identity = JSON.stringify({ ...new StoreReader(db).identity(), kind: "live" });
  db.prepare("UPDATE meta SET value = ?, crc = ? WHERE key = 'identity'").run(identity, crc32(identity));
  db.exec("DELETE FROM meta WHERE key = 'checkpoint'");
  await using live = start(["process", ...flags, "--state", folder.path, "--listen", "0"]);
  const url = await live.url(), slowestMs = [];
  for (let round = 0; round < ROUNDS; round++) {
    let isViewing = true, worstMs = 0;
    const viewing = Array.fromAsync(VIEWS, (view) => ask(url + view)).finally(() => isViewing = false);
    for (let trip = 0; isViewing; trip++) {
      const body = `${round},${trip},VTS,${new Date().toISOString()},CRD,10,0,0,2,0,12`;
      worstMs = Math.max(worstMs, await timedMs(() => ask(`${url}/v1/fares`, { method: "POST", body })));
    }
    await viewing;
    slowestMs.push(worstMs);
  }
  printTable([...table, ["The slowest post to a live processor, while it answers all these", spreadOf(slowestMs, 0)]]);
}
