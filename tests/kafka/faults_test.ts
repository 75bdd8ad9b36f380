/** What real clusters and other people's clients do, against the real broker. */
import assert from "node:assert/strict";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import * as kafka from "@platformatic/kafka";
import type { Stream } from "../../src/events/types.ts";
import { makeCertificates } from "../services/certificates.ts";
import { startEntra } from "../services/entra.ts";
import { startKafka } from "../services/kafka.ts";
import { freePort, needs, pythonWith, run } from "../services/tools.ts";
import { curbside, eventually, scratch, start } from "../support/cli.ts";
import { lineOf, MINUTE_MS, randomTrip, START_MS, type Trip } from "../support/model.ts";
import { Random } from "../support/random.ts";
import { testUnless } from "../support/shared.ts";
import { adminOf, createTopics, getJson, succeed, topicFlags } from "./support.ts";

const random = new Random(1);
const TRIPS = Array.from({ length: 300 }, (_, i) => randomTrip(random, i, START_MS + i * MINUTE_MS));

testUnless(needs("Java") || needs("Python"), "faults of real clusters", async (t) => {
  using folder = scratch();
  const python = await pythonWith("kafka", "confluent-kafka==2.16.2");
  const heartbeat = { "group.consumer.heartbeat.interval.ms": 500, "group.consumer.min.heartbeat.interval.ms": 500 };
  await using broker = await startKafka({ properties: heartbeat });
  await using admin = adminOf(broker);
  const address = `127.0.0.1:${broker.port}`, ca = ["--kafka-ca", broker.certificates.caPath];
  const client = (...args: string[]) =>
    start([address, ...args], { program: [python, `${import.meta.dirname}/librdkafka.py`] });
  const send = async (
    name: string,
    stream: Stream,
    trips: Trip[],
    bodyOf = (trip: Trip) => Buffer.from(lineOf[stream](trip)),
    ...more: string[]
  ) => {
    const lines = trips.map((trip) => `${trip.ids.join("_")}\t${bodyOf(trip).toString("hex")}`);
    const sender = client("send", `${name}-${stream}`, folder.write(crypto.randomUUID(), lines.join("\n")), ...more);
    await eventually(() => assert.match(sender.output.stdout, /sent/, sender.output.stderr));
    return sender;
  };
  const process = (state: string, ...flags: string[]) => ["process", "--state", `${folder.path}/${state}`, ...flags];
  const drain = (...flags: string[]) => process(crypto.randomUUID(), ...flags, "--drain", "--summary", "-");
  const joined = async (flags: string[], env = {}) =>
    JSON.parse((await succeed(drain(...flags), { env })).stdout).rides.joined;
  const plain = await createTopics(broker, "plain", 4);
  await Promise.all([send("plain", "rides", TRIPS), send("plain", "fares", TRIPS)]);

  await t.step("librdkafka with murmur2_random chooses the partitions that Java does", async () => {
    const partitions = [0, 1, 2, 3].map((partitionIndex) => ({ partitionIndex, timestamp: -1n }));
    const [{ partitions: ends }] = await admin.listOffsets({ topics: [{ name: "plain-rides", partitions }] });
    const expected = Object.groupBy(
      TRIPS,
      ({ ids }) => kafka.compatibilityPartitioner(null!, Buffer.from(ids.join("_"))) % 4,
    );
    for (const { partitionIndex, offset } of ends) assert.equal(Number(offset), expected[partitionIndex]!.length);
    assert.equal(await joined(plain), TRIPS.length);
  });

  await t.step("an open transaction holds time back, and a drain waits for it", async () => {
    const topics = await createTopics(broker, "open", 1);
    await using opener = await send("open", "rides", TRIPS.slice(0, 1), undefined, "transaction");
    await Promise.all([send("open", "rides", TRIPS.slice(1)), send("open", "fares", TRIPS)]);
    await using live = start(
      process("open", ...topics, "--listen", "0", "--allowed-lateness", "1s", "--idle-timeout", "100ms"),
    );
    await using draining = start(drain(...topics, "--taxi-ride-consumer-group", "other"));
    const url = await live.url();
    await eventually(() => assert.match(draining.output.stderr, /transaction open at offset 0, so the 300 messages/));
    assert.equal((await opener.stop()).code, 0);
    assert.equal(JSON.parse((await draining.exited).stdout).rides.joined, TRIPS.length);
    await eventually(async () => assert.equal((await getJson(`${url}/v1/summary`)).rides.joined, TRIPS.length));
  });

  await t.step("a frozen first broker is passed over", async () => {
    const port = freePort(), frozen = createServer((socket) => socket.resume()).listen(port, "127.0.0.1");
    using _ = { [Symbol.dispose]: () => void frozen.close() };
    assert.equal(await joined(topicFlags("plain", `127.0.0.1:${port},${address}`)), TRIPS.length);
  });

  await t.step("trips that expire unread in a partition that was empty are missed", async () => {
    const args = process("empty", ...await createTopics(broker, "empty", 1), "--drain");
    await succeed(args);
    await send("empty", "rides", TRIPS);
    await admin.deleteRecords({ topics: [{ name: "empty-rides", partitions: [{ partition: 0, offset: 200n }] }] });
    assert.match((await curbside(args)).stderr, /offsets 0 to 199 are needed/);
    await succeed([...args, "--accept-data-loss"]);
  });

  await t.step("another program's group of the new protocol is left at once", async () => {
    await using theirs = client("consume", "plain-rides", "theirs");
    await eventually(() => assert.match(theirs.output.stdout, /^4$/m));
    await using own = start(drain(...plain, "--taxi-ride-consumer-group", "theirs"));
    await eventually(() => assert.match(own.output.stderr, /Other programs are reading in the consumer group theirs/));
    assert.equal((await own.exited).code, 2);
    await sleep(1500);
    await eventually(() => assert.match(theirs.output.stdout, /4\n$/), 5000);
  });

  await t.step("JSON behind a schema registry's frame is read, and Avro and Protobuf are named", async () => {
    const topics = await createTopics(broker, "framed", 1), rejects = `${folder.path}/rejects.jsonl`;
    // This schema's id holds a line feed and a quote.
    const framed = (body: string) => Buffer.from(`\0\0\0\n"${body}`);
    const fareOf = ({ ids: [medallion, hackLicense, vendorId], timeMs }: Trip) =>
      JSON.stringify({ medallion, hackLicense, vendorId, pickupTime: new Date(timeMs), fareAmount: 10, tipAmount: 2 });
    await send("framed", "rides", TRIPS, (trip) => framed(lineOf.rides(trip)));
    await send("framed", "fares", TRIPS, (trip) => framed(fareOf(trip)));
    await send(
      "framed",
      "rides",
      TRIPS.slice(0, 2),
      (trip) => framed(trip === TRIPS[0] ? "\x06VTS\x02\n\x08" : "\0\n\x03VTS\x10\x01"),
    );
    assert.equal(await joined([...topics, "--rejects", rejects]), TRIPS.length);
    assert.equal(Deno.readTextFileSync(rejects).match(/Avro or Protobuf/g)?.length, 2);
  });

  await t.step("logs in with a client certificate, and says what is wrong with one", async () => {
    const flags = [...topicFlags("plain", `localhost:${broker.mutualPort}`), ...ca], own = broker.certificates.folder;
    const pair = (
      at: string,
      key = "server.key",
    ) => ["--kafka-cert", `${at}/server.pem`, "--kafka-key", `${at}/${key}`];
    await run("openssl", "pkcs8 -topk8 -in server.key -out locked.key -passout pass:sesame".split(" "), { cwd: own });
    assert.equal(await joined([...flags, ...pair(own)]), TRIPS.length);
    assert.equal(
      await joined([...flags, ...pair(own, "locked.key")], { CURBSIDE_KAFKA_KEY_PASSWORD: "sesame" }),
      TRIPS.length,
    );
    const stranger = (await makeCertificates(`${folder.path}/stranger`)).folder;
    const cases: [string[], RegExp][] = [
      [[], /client certificate.*--kafka-cert/],
      [pair(stranger), /certificate in --kafka-cert is current/],
      [pair(own, "locked.key"), /CURBSIDE_KAFKA_KEY_PASSWORD/],
      [pair(own).slice(0, 2), /no private key.*--kafka-key/],
      [pair(own).with(3, `${stranger}/server.key`), /is not that of the certificate/],
    ];
    for (const [more, message] of cases) assert.match((await curbside(drain(...flags, ...more))).stderr, message);
  });

  await t.step("logs in with Entra ID", async () => {
    await using entra = startEntra(broker.certificates);
    const flags = [...topicFlags("plain", `localhost:${broker.saslPort}`), ...ca, "--kafka-sasl", "oauthbearer"];
    assert.equal(await joined(flags, entra.env), TRIPS.length);
    const wrongScope = await curbside(drain(...flags, "--kafka-oauth-scope", "api://other/.default"), {
      env: entra.env,
    });
    assert.match(wrongScope.stderr, /refused the Entra ID token for api:..other/);
    const wrongSecret = await curbside(drain(...flags), { env: { ...entra.env, AZURE_CLIENT_SECRET: "wr0ng" } });
    assert.match(wrongSecret.stderr, /"Cannot sign in to Entra ID/);
    assert(!entra.secrets().some((secret) => (wrongScope.stderr + wrongSecret.stderr).includes(secret)));
  });

  await t.step("lag tools see both topics, though their addresses differ", async () => {
    await joined([
      ...plain.with(3, `kafka://localhost:${broker.tlsPort}/plain-fares`).with(
        1,
        `kafka://127.0.0.1:${broker.tlsPort}/plain-rides`,
      ),
      ...ca,
      "--taxi-ride-consumer-group",
      "lag",
    ]);
    const wanted = ["plain-rides", "plain-fares"].map((name) => ({ name, partitionIndexes: [0, 1, 2, 3] }));
    const [{ topics }] = await admin.listConsumerGroupOffsets({ groups: [{ groupId: "lag", topics: wanted }] });
    assert.deepEqual(
      topics.map(({ partitions }) => partitions.reduce((sum, one) => sum + Number(one.committedOffset), 0)),
      [300, 300],
    );
  });

  await t.step("a wrong advertised address is named", async () => {
    await using astray = start(drain(...topicFlags("plain", `127.0.0.1:${broker.astrayPort}`)));
    await eventually(() =>
      assert.match(astray.output.stderr, /sends clients to 127.0.0.1:\d+.*refused.*advertised\.listeners/)
    );
  });
});
