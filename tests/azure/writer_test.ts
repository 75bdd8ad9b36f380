import { EventHubBufferedProducerClient } from "@azure/event-hubs";
import assert from "node:assert/strict";
import { openWriter } from "../../src/transports/eventhubs/writer.ts";
import { busy } from "../services/eventhubs/namespace.ts";
import { startEventHubs } from "../services/eventhubs.ts";
import { needs, pythonWith, run } from "../services/tools.ts";
import { curbside, eventually, scratch } from "../support/cli.ts";
import { testUnless } from "../support/shared.ts";
import { hubOf, skippingClock } from "./support.ts";

const NEVER = new AbortController().signal;
const eventsOf = (count: number, keys: number) =>
  Array.from({ length: count }, (_, i) => ({ partitionKey: `key${i % keys}`, line: `${i},é`.padEnd(200) }));
const linesIn = (events: { body: unknown }[]) => events.map(({ body }) => new TextDecoder().decode(body as Uint8Array));

Deno.test("the writer fills batches, in order and as bytes, for the partitions that the SDK's buffered producer chooses", async () => {
  await using hubs = await startEventHubs({ maxMessageBytes: 100_000 });
  const writer = await openWriter(hubOf(hubs, "taxi-ride", "send"), "a,b"), events = eventsOf(3000, 1000);
  await writer.send(events, NEVER);
  const producer = new EventHubBufferedProducerClient(hubs.env.FARE_EVENT_HUB, {
    onSendEventsErrorHandler: assert.ifError,
  });
  for (const { partitionKey, line } of events) {
    await producer.enqueueEvent({ body: Buffer.from(`a,b\r\n${line}`) }, { partitionKey });
  }
  await producer.close();
  const [own, theirs] = [hubs.rides, hubs.fares].map(({ partitions }) =>
    partitions.map(({ events }) => linesIn(events).join())
  );
  assert(own.every((text, i) => text.length > 0 && text === theirs[i]));
  assert(hubs.rides.batchSizes.length <= 16, "a partition's events of about 230 bytes fit into two batches");
  await assert.rejects(writer.send([{ partitionKey: "k", line: "x".repeat(100_000) }], NEVER), /over the 100000 bytes/);
  await writer.close();
});

Deno.test("the writer backs off from a busy hub, outlasts an outage, and stops when told", async () => {
  await using hubs = await startEventHubs();
  const writer = await openWriter(hubOf(hubs), undefined), { faults } = hubs.namespace, startMs = performance.now();
  faults.sendErrors = [busy(), busy(), busy()];
  await writer.send(eventsOf(10, 1), NEVER);
  assert(performance.now() - startMs >= 250 + 500 + 1000 - 10, "each pause is twice the last");
  assert.equal(hubs.rides.events().length, 10);

  await hubs.stop();
  setTimeout(hubs.start, 300);
  await writer.send(eventsOf(200, 100), NEVER);
  assert.equal(hubs.rides.events().length, 210);

  const sending = writer.send(eventsOf(80_000, 2000), NEVER);
  await eventually(() => assert(hubs.rides.events().length > 300));
  hubs.dropConnections();
  await sending;
  assert.equal(new Set(linesIn(hubs.rides.events())).size, 80_000);

  faults.sendErrors = [busy(10)];
  await assert.rejects(writer.send(eventsOf(1, 1), AbortSignal.timeout(100)));
  await writer.close();
});

Deno.test("the writer waits as long as a busy hub asks, and that uses up no patience for other faults", async (t) => {
  await using hubs = await startEventHubs();
  using clock = skippingClock();
  const writer = await openWriter(hubOf(hubs), undefined), { faults } = hubs.namespace;
  const sendThrough = (...errors: typeof faults.sendErrors) => {
    faults.sendErrors = errors;
    return writer.send(eventsOf(1, 1), NEVER);
  };
  await t.step("the wait", async () => {
    const startMs = performance.now();
    await sendThrough(busy(1));
    assert(performance.now() - startMs >= 990);
  });
  await t.step("an expired token", () => {
    return sendThrough(busy(), { condition: "amqp:unauthorized-access", description: "ExpiredToken" });
  });
  await t.step("a passing fault after a long busy time", async () => {
    const sending = sendThrough(busy(), busy(), { condition: "amqp:internal-error", description: "Try again." });
    await eventually(() => assert(faults.sendErrors.length < 3));
    if (faults.sendErrors.length === 2) clock.skip(600_000);
    await sending;
  });
  assert.equal(hubs.rides.events().length, 3);
  await writer.close();
});

Deno.test("a key that may only listen is refused for sending", async () => {
  await using hubs = await startEventHubs();
  const writer = await openWriter(hubOf(hubs, "taxi-ride", "listen"), undefined);
  await assert.rejects(writer.send(eventsOf(1, 1), NEVER), /refused the key in the test.*the right to Send/);
  await writer.close();
});

const PYTHON_SENDER = `
import os
from azure.eventhub import EventData, EventHubProducerClient
ride = '{"medallion":%d,"hackLicense":2,"vendorId":"V","pickupTime":"2013-01-01T00:00:00Z","tripDistanceInMiles":4}'
fare = "%d,2,V,2013-01-01 00:00:00,CRD,10,0,0,2,0,12"
for variable, text in ("RIDE_EVENT_HUB", ride), ("FARE_EVENT_HUB", fare):
    with EventHubProducerClient.from_connection_string(os.environ[variable], retry_total=0) as client:
        assert len(client.get_partition_ids()) == 8
        client.send_batch([EventData(text % n) for n in range(1000)], partition_key="many")
        client.send_event(EventData(text % 1000), partition_id="3")
`;

testUnless(needs("Python"), "Microsoft's Python client sends to the stand-in, and its trips join", async () => {
  const python = await pythonWith("eventhub", "azure-eventhub==5.15.1");
  await using hubs = await startEventHubs();
  using folder = scratch();
  await run(python, ["-c", PYTHON_SENDER], { env: hubs.env });
  assert.equal(hubs.rides.events().filter(({ key }) => key === "many").length, 1000);
  const { stdout, stderr } = await curbside(["process", "--drain", "--output", "-"], {
    env: hubs.env,
    cwd: folder.path,
  });
  assert.match(stdout, /^Unknown,.*,1001,10010\.00,2002\.00,4004\.000,/m, stderr);
});
