/** The commands against the real broker: one processor on the embedded store. */
import assert from "node:assert/strict";
import { brokerFlags, endpointFlags } from "../../src/cli/flags/brokers.ts";
import type { KafkaSettings } from "../../src/cli/flags/kafka.ts";
import { readSettings } from "../../src/cli/settings.ts";
import { findKafka } from "../../src/cli/wiring/kafka.ts";
import { STREAMS } from "../../src/events/types.ts";
import type { PasswordLogin } from "../../src/transports/kafka/target.ts";
import { startKafka } from "../services/kafka.ts";
import { freePort, needs } from "../services/tools.ts";
import { curbside, eventually, scratch, start } from "../support/cli.ts";
import { assertAccounted } from "../support/model.ts";
import { testUnless } from "../support/shared.ts";
import { assertRows, parseRows } from "../support/trips.ts";
import { adminOf, createTopics, getJson, relay, sendTrips, succeed, topicFlags } from "./support.ts";
import { METER, METER_JOB, METER_TRIPS } from "../support/meter.ts";

Deno.test("flags and variables make a target, or a plain refusal", async () => {
  const find = async (args: string[], env: Record<string, string> = {}) => {
    for (const [name, value] of Object.entries(env)) Deno.env.set(name, value);
    try {
      return await findKafka(
        "rides",
        readSettings("process", { ...endpointFlags, ...brokerFlags }, args) as KafkaSettings,
      );
    } finally {
      for (const name of Object.keys(env)) Deno.env.delete(name);
    }
  };
  assert.deepEqual(await find(["--rides", "kafka://a,[::1]:19092/t"]), {
    brokers: [{ host: "a", port: 9092 }, { host: "::1", port: 19092 }],
    topic: "t",
    login: undefined,
    tls: undefined,
  });
  for (const url of ["kafka://a", "kafka://a:0/t", "kafka://a,/t", "kafka://a/t/u", "kafka:///t"]) {
    await assert.rejects(find(["--rides", url]), /must look like kafka:\/\/host:port\/TOPIC/);
  }
  await assert.rejects(find(["--rides", "kafka://a/t", "--kafka-sasl", "plain"]), /needs both CURBSIDE_KAFKA_USERNAME/);

  const hub = ["--rides", "kafka://fleet.servicebus.windows.net:9093/rides"];
  const key = "Endpoint=sb://fleet.servicebus.windows.net/;SharedAccessKeyName=n;SharedAccessKey=k3y;EntityPath=rides";
  assert.deepEqual((await find(hub))!.login, {
    mechanism: "OAUTHBEARER",
    scope: "https://fleet.servicebus.windows.net/.default",
  });
  assert.equal(await find([], { RIDE_EVENT_HUB: key }), undefined);
  for (const args of [hub, ["--event-hubs-protocol", "kafka"]]) {
    const { brokers, topic, tls, login } = (await find(args, { RIDE_EVENT_HUB: key }))!;
    assert.deepEqual(
      [brokers, topic, Boolean(tls), (login as PasswordLogin).user, (login as PasswordLogin).password.value],
      [[{ host: "fleet.servicebus.windows.net", port: 9093 }], "rides", true, "$ConnectionString", key],
    );
  }
  const elsewhere = await find(["--rides", "kafka://other:9093/rides"], { RIDE_EVENT_HUB: key });
  assert.equal(elsewhere?.login, undefined, "a key goes only to its own namespace");
});

testUnless(needs("Java"), `one processor on Kafka, with ${METER.kind}`, async (t) => {
  using folder = scratch();
  const hubPort = freePort();
  const hubKey = (stream: string) =>
    `Endpoint=sb://localhost:${hubPort}/;SharedAccessKeyName=n;SharedAccessKey=k3y;EntityPath=hub-${stream}`;
  await using broker = await startKafka({ users: { $ConnectionString: hubKey("rides") } });
  const expected = METER.rows(), ca = ["--kafka-ca", broker.certificates.caPath];
  const login = { CURBSIDE_KAFKA_USERNAME: broker.user, CURBSIDE_KAFKA_PASSWORD: broker.password };
  const process = (state: string, ...flags: string[]) => [
    ...["process", ...METER_JOB, "--state", `${folder.path}/${state}`, ...flags],
  ];

  await t.step("joins topics that are split differently, sent over SASL and read over TLS", async () => {
    await createTopics(broker, "tls", 8, 3);
    const sasl = [...topicFlags("tls", `localhost:${broker.saslPort}`), ...ca, "--kafka-sasl", "scram-sha-512"];
    await sendTrips(folder.path, [...sasl, "--kafka-compression", "lz4"], 0, METER_TRIPS, login);
    const args = process("tls", ...topicFlags("tls", `localhost:${broker.tlsPort}`), ...ca, "--drain", "--output", "-");
    assertRows(parseRows((await succeed(args)).stdout), expected);
    await using admin = adminOf(broker);
    const wanted = [8, 3].map((count, i) => ({
      name: `tls-${STREAMS[i]}`,
      partitionIndexes: [...Array(count).keys()],
    }));
    const groups = [{ groupId: "curbside.tls-rides.tls-fares", topics: wanted }];
    const [{ topics }] = await admin.listConsumerGroupOffsets({ groups });
    const offsets = topics.flatMap(({ partitions }) =>
      partitions.map(({ committedOffset }) => Number(committedOffset))
    );
    assert.equal(offsets.reduce((a, b) => a + b), 2 * METER_TRIPS, "the group shows no lag");
    const group = (await admin.describeGroups({ groups: [groups[0].groupId] })).get(groups[0].groupId)!;
    assert.equal(group.members.size, 0, "it left the group");
  });

  await t.step("logs in with an Event Hubs connection string", async () => {
    // The connection string is the broker's password, so its port had to be chosen before the broker's own.
    using _ = relay(hubPort, broker.saslPort);
    const fares = (await createTopics(broker, "hub", 2)).slice(2), env = { RIDE_EVENT_HUB: hubKey("rides") };
    // The broker takes one password for a user, so only one stream comes this way.
    const flags = ["--event-hubs-protocol", "kafka", ...ca, fares[0], `kafka://localhost:${broker.tlsPort}/hub-fares`];
    await sendTrips(folder.path, flags, 0, 500, env);
    const { stdout } = await succeed(process("hub", ...flags, "--drain", "--summary", "-"), { env });
    assert.equal(JSON.parse(stdout).rides.joined, 500);
  });

  await t.step("says what is wrong with an address or a login", async () => {
    const at = (port: number, name = "tls", host = "localhost") => topicFlags(name, `${host}:${port}`);
    const cases: [string[], object, RegExp][] = [
      [at(broker.port, "none"), {}, /There is no topic kafka:\/\/localhost:\d+\/none-\w+\. Create it/],
      [at(freePort()), {}, /the connection was refused\. Check the address/],
      [at(broker.tlsPort), {}, /give --kafka-tls on/],
      [[...at(broker.port), "--kafka-tls", "on"], {}, /give --kafka-tls off/],
      [[...at(broker.tlsPort), "--kafka-tls", "on"], {}, /not from a trusted authority.*--kafka-ca/],
      [[...at(broker.saslPort), ...ca], {}, /set CURBSIDE_KAFKA_USERNAME/],
      [[...at(broker.tlsPort), ...ca], login, /takes no login on this port/],
      [
        [...at(broker.saslPort), ...ca],
        { ...login, CURBSIDE_KAFKA_PASSWORD: "s3cret" },
        /refused the login of curbside/,
      ],
    ];
    for (const [flags, env, message] of cases) {
      const { code, stderr } = await curbside(process("wrong", ...flags), { env: { ...env } });
      assert.match(stderr, message);
      assert(code > 0 && !/s3cret|\bat .*\.[jt]s/.test(stderr), stderr);
    }
  });

  await t.step("stays exact through its own crash and the broker's, and keeps a second processor out", async () => {
    const topics = await createTopics(broker, "live");
    // With this session timeout, the restart is in time only if it takes its old seat.
    const args = process(
      "live",
      ...topics,
      "--listen",
      "0",
      "--idle-timeout",
      "200ms",
      "--kafka-session-timeout",
      "2m",
    );
    const joined = (url: string, count: number) =>
      eventually(async () => assert.equal((await getJson(`${url}/v1/summary`)).rides.joined, count));
    await using first = start(args);
    await sendTrips(folder.path, topics, 0, 3000);
    await joined(await first.url(), 3000);
    const second = await curbside(process("second", ...topics, "--drain"));
    assert.equal(second.code, 2);
    assert.match(second.stderr, /Another processor is reading.*only through a shared sink/);

    await first.stop("SIGKILL");
    await using again = start(args);
    const url = await again.url();
    await broker.stop();
    await broker.start();
    await sendTrips(folder.path, topics, 3000);
    await joined(url, METER_TRIPS);
    await eventually(async () => assertRows((await getJson(`${url}/v1/stats?limit=10000`)).rows, expected));
    const summary = await getJson(`${url}/v1/summary`);
    assertAccounted(summary);
    assert.equal(summary.rides.received - summary.rides.duplicate, METER_TRIPS);
    await broker.stop();
    assert.equal((await again.stop()).code, 0, "it stops cleanly without a broker");
  });
});
