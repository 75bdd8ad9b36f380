/** Every way in which a hub can end a connection, a session or a link, against the real SDK. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startEventHubs } from "../services/eventhubs.ts";
import { eventually, scratch, start } from "../support/cli.ts";

const FORCED = { condition: "amqp:connection:forced", description: "The hub is moving." };
const KINDS = ["$cbs", "$management", "events"] as const;
const PARTS = [
  ["connection", "events"] as const,
  ...(["session", "link"] as const).flatMap((what) => KINDS.map((of) => [what, of] as const)),
];
/** Some of the SDK's faults show only when its timers of a minute run out. Set LINGER_MS=70000 to wait for those. */
const LINGER_MS = Number(Deno.env.get("LINGER_MS") ?? 0);

async function outlast(error: typeof FORCED | undefined, isAsking: boolean) {
  using folder = scratch();
  await using hubs = await startEventHubs({ partitions: [1, 1] });
  const options = { env: hubs.env, cwd: folder.path }, { faults } = hubs.namespace;
  await using processor = start(["process", "--listen", "0"], options);
  await using generator = start(["generate", "--rate", "100"], options);
  const url = await processor.url(), said = () => processor.output.stderr + generator.output.stderr;
  const joined = async (): Promise<number> => (await (await fetch(`${url}/v1/summary`)).json()).rides.joined;
  const goesOn = async (after: string) => {
    const sent = Math.max(hubs.rides.events().length, hubs.fares.events().length);
    await eventually(async () => assert(await joined() > sent, `nothing moves after ${after}: ${said()}`), 25_000);
  };
  await goesOn("the start");
  for (const [what, of] of PARTS) {
    if (isAsking) await sleep(1100, faults.ignoreQuestions = true);
    hubs.namespace.end(what, of, error);
    faults.ignoreQuestions = false;
    await goesOn(`the end of the ${what} for ${of}`);
    await eventually(
      async () => assert.match(await (await fetch(`${url}/metrics`)).text(), /^curbside_partition_lag\S* \d/m),
      25_000,
    );
  }
  await sleep(LINGER_MS);
  assert.deepEqual([(await generator.stop()).code, (await processor.stop()).code], [0, 0], said());
}

Deno.test("process and generate go on after each ending, with and without an error or a question pending", async () => {
  await Promise.all([FORCED, undefined].flatMap((error) => [false, true].map((isAsking) => outlast(error, isAsking))));
});
