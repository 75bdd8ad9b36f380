/** The alerts and the page's verdict, on the metrics of a real processor under healthy traffic. */
import assert from "node:assert/strict";
import { STREAMS } from "../../src/events/types.ts";
import { problemsOf } from "../../src/monitoring/health.ts";
import { Meter } from "../../src/monitoring/meter.ts";
import { metricsText } from "../../src/monitoring/metrics.ts";
import { needs, run } from "../services/tools.ts";
import { ROOT, scratch } from "../support/cli.ts";
import { openLive } from "../support/live.ts";
import { HOUR_MS, MINUTE_MS, randomTrip } from "../support/model.ts";
import { Random } from "../support/random.ts";
import { testUnless } from "../support/shared.ts";

const MINUTES = 120;
/** Each gives the chance of a report in a step of three seconds. */
const TRAFFIC: Record<string, (minute: number) => number> = {
  "busy": () => 1,
  "busy, with one quiet spell": (minute) => Number(minute !== 5),
  "sparse": () => 0.01,
};

/** Gives each series' value in each minute, and all problems that the page showed. */
async function record(chanceAt: (minute: number) => number, fareShiftMs = 0) {
  using folder = scratch(), live = openLive(folder.path, { settings: { allowedLatenessMs: HOUR_MS } });
  live.store.db.exec("PRAGMA synchronous = OFF");
  const random = new Random(1), meter = new Meter(live.processor), series = new Map<string, string[]>(), problems = [];
  meter.stop();
  for (let minute = 0; minute < MINUTES; minute++) {
    const earlier = { ageMs: MINUTE_MS, status: live.processor.status() };
    for (let step = 0; step < 20; step++, live.wait(3000)) {
      if (!random.chance(chanceAt(minute))) continue;
      const trip = randomTrip(
        random,
        random.below(200),
        live.clock.nowMs - 2 * MINUTE_MS - random.below(40 * MINUTE_MS),
      );
      for (const stream of STREAMS) {
        await live.post(stream, [{ ...trip, timeMs: trip.timeMs + (stream === "fares" ? fareShiftMs : 0) }]);
      }
    }
    for (const [, name, value] of metricsText(meter).matchAll(/^(curbside_\S+) (.*)/gm)) {
      series.getOrInsertComputed(name, () => Array(MINUTES).fill("_"))[minute] = value;
    }
    problems.push(...problemsOf(live.processor.status(), earlier));
  }
  return { series, problems };
}

async function assertFiring(series: Map<string, string[]>, expr: string, minutes: number[], count: number) {
  using folder = scratch();
  const test = {
    interval: "1m",
    input_series: [...series].map(([name, values]) => ({ series: name, values: values.join(" ") })),
    promql_expr_test: minutes.map((minute) => (
      { expr: `count(${expr}) or vector(0)`, eval_time: `${minute}m`, exp_samples: [{ labels: "{}", value: count }] }
    )),
  };
  const rules = { rule_files: [`${ROOT}deploy/prometheus-rules.yml`], tests: [test] };
  await run("promtool", ["test", "rules", folder.write("test.yml", JSON.stringify(rules))]);
}

for (const [name, chanceAt] of Object.entries(TRAFFIC)) {
  testUnless(needs("promtool"), `no alert fires, and the page stays healthy: ${name}`, async () => {
    const { series, problems } = await record(chanceAt);
    assert.deepEqual(problems, []);
    await assertFiring(series, 'ALERTS{alertstate="firing"}', [...Array(MINUTES).keys()], 0);
  });
}

testUnless(needs("promtool"), "an alert fires within a minute when the fares are in another zone", async () => {
  const { series } = await record((minute) => Number(minute < 3), -5 * HOUR_MS);
  await assertFiring(series, 'ALERTS{alertname="CurbsideNoPartners", alertstate="firing"}', [0], 1);
});
