/** Several processors against the real Kafka and the real Cassandra. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { formatTime, STREAMS } from "../../src/events/types.ts";
import { parseKafkaUrl } from "../../src/transports/kafka/target.ts";
import { Topic } from "../../src/transports/kafka/topic.ts";
import { KafkaWriter } from "../../src/transports/kafka/writer.ts";
import { adminOf, createTopics, getJson, relay, sendTrips, succeed } from "../kafka/support.ts";
import { startCassandra } from "../services/cassandra.ts";
import { startKafka } from "../services/kafka.ts";
import { freePort, needs } from "../services/tools.ts";
import { curbside, eventually, scratch, start } from "../support/cli.ts";
import { assertAccounted, lineOf, randomTrip, START_MS } from "../support/model.ts";
import { Random } from "../support/random.ts";
import { released, releaseIsMissing } from "../support/released.ts";
import { testUnless } from "../support/shared.ts";
import { assertRows, parseRows } from "../support/trips.ts";
import { METER, METER_JOB, METER_TRIPS } from "../support/meter.ts";

const PATIENCE_MS = 90_000, HOURS = [0, 1, 2], TRIPS = HOURS.length * METER_TRIPS;

testUnless(needs("Java"), `a group of processors, with ${METER.kind}`, async (t) => {
  using folder = scratch();
  await using servers = new AsyncDisposableStack();
  const [broker, cassandra] = await Promise.all([
    startKafka().then((server) => servers.use(server)),
    startCassandra().then((server) => servers.use(server)),
  ]);
  const { env } = cassandra, topics = await createTopics(broker, "taxi");
  const expected = HOURS.flatMap((hour) =>
    METER.rows().map((row) => JSON.parse(JSON.stringify(row).replaceAll("T00:", `T0${hour}:`)))
  );
  const process = (state: string, ...flags: string[]) => [
    ...["process", ...METER_JOB, "--state", `${folder.path}/${state}`, "--kafka-session-timeout", "4s"],
    // No trip is an hour late, so this keeps them all, and still lets windows finish and replays start midway.
    ...["--allowed-lateness", "1h", "--idle-timeout", "500ms", ...flags],
  ];
  const table = async () =>
    (await cassandra.query("SELECT * FROM newyorktaxi.neighborhoodstats")).map((row) =>
      Object.fromEntries(
        Object.keys(expected[0]).map((column) => {
          const value = row[column];
          return [
            column,
            value instanceof Date ? formatTime(+value) : column === "number_of_rides" ? Number(value) : value,
          ];
        }),
      ) as Record<string, unknown> & { neighborhood: string; window_end: string; number_of_rides: number }
    ).sort((a, b) => a.window_end + a.neighborhood < b.window_end + b.neighborhood ? -1 : 1);

  await t.step("ends exact through a late join, a lost disk, a frozen member and a broker restart", async () => {
    const seen = new Map<string, number>();
    const tableHas = (trips: number) =>
      eventually(async () => {
        await sleep(400);
        const rows = await table();
        for (const { neighborhood, window_end, number_of_rides } of rows) {
          const key = window_end + neighborhood;
          if (number_of_rides < seen.get(key)!) return assert.fail.bind(null, `${key} was lowered`);
          seen.set(key, number_of_rides);
        }
        assert.equal(rows.reduce((sum, row) => sum + row.number_of_rides, 0), trips);
      }, PATIENCE_MS).then((fail) => fail?.());
    const member = (name: string) => servers.use(start(process(name, ...topics, "--listen", "0"), { env }));
    const summaries = (members: ReturnType<typeof start>[]) =>
      Promise.all(members.map(async (one) => getJson(`${await one.url()}/v1/summary`)));
    const settled = (members: ReturnType<typeof start>[], trips: number) =>
      eventually(async () => {
        const all = await summaries(members);
        const shares: number[][] = all.map(({ share }) => share?.partitions ?? [...Array(8).keys()]);
        assert.deepEqual(shares.flat().sort(), [...Array(8).keys()]);
        assert(shares.every(({ length }) => length >= Math.floor(8 / members.length)));
        for (const stream of STREAMS) assert.equal(all.reduce((sum, one) => sum + one[stream].joined, 0), trips);
        return all;
      }, PATIENCE_MS).then((all) => all.forEach(assertAccounted));

    const [a, b] = [member("a"), member("b")];
    await sendTrips(folder.path, topics, 0, 8000);
    await settled([a, b], 8000);
    const c = member("c");
    await sendTrips(folder.path, topics, 8000, 15_000);
    await settled([a, b, c], 15_000);
    await tableHas(15_000);

    await sendTrips(folder.path, topics, 15_000, 17_000);
    await a.stop("SIGKILL");
    await Deno.remove(`${folder.path}/a`, { recursive: true });
    await sendTrips(folder.path, topics, 17_000, 21_000);
    await settled([b, c], 21_000);

    // It freezes with sums that it has not sent, and wakes when they are out of date.
    b.child.kill("SIGSTOP");
    await sendTrips(folder.path, topics, 21_000, 25_000);
    await settled([c], 25_000);
    await tableHas(25_000);
    b.child.kill("SIGCONT");
    await settled([b, c], 25_000);
    await tableHas(25_000);

    await broker.stop();
    await broker.start();
    await sendTrips(folder.path, topics, 25_000, TRIPS);
    await settled([b, c], TRIPS);
    await tableHas(TRIPS);
    assertRows(await table(), expected);
    assert.match(b.output.stderr + c.output.stderr, /Replayed a partition/);
    assert.doesNotMatch(b.output.stderr + c.output.stderr, /partitioned alike/);

    const refusals: [string[], RegExp, object?][] = [
      [["--window-interval", "5m"], /was made with --window-interval 60s, not 300s/],
      [["-n", folder.write("other.csv", "LocationID,Zone\n1,Soho\n2,Noho")], /was made with another map/],
      [[], /only through a shared sink/, {}],
    ];
    for (const [i, [flags, message, variables = env]] of refusals.entries()) {
      const { code, stderr } = await curbside(process(`odd${i}`, ...topics, ...flags), { env: { ...variables } });
      assert.match(stderr, message);
      assert.equal(code, 2);
    }

    const answer = await fetch(`${await b.url()}/v1/stats?limit=10000`), { rows } = await answer.json();
    const [summary] = await summaries([b]);
    assert.equal(answer.headers.get("curbside-share"), `partitions=${summary.share.partitions}; of=8`);
    assert.equal(summary.rows, rows.length);
    for (const { code, stderr } of await Promise.all([b.stop(), c.stop()])) assert.equal(code, 0, stderr);
    const stored = await Promise.all(["b", "c"].map((name) => succeed(["query", "--state", `${folder.path}/${name}`])));
    assert.match(stored[0].stderr, /one member's share/);
    const lastHour = stored.flatMap(({ stdout }) => parseRows(stdout)).filter((row) =>
      /T02/.test(`${row.window_start}`)
    );
    const rides = lastHour.reduce((sum, row) => sum + Number(row.number_of_rides), 0);
    assert.equal(rides, METER_TRIPS, "the members' own rows add up to the table");
  });

  await t.step("a lone member with a new disk has all the counts, and replays only the open windows", async () => {
    const summary = `${folder.path}/summary.json`, args = process("lone", ...topics, "--drain", "--summary", summary);
    // The end of a drain closes the old windows, which have not been open for an hour.
    await succeed(process("closer", ...topics, "--drain"), { env });
    const rows = parseRows((await succeed([...args, "--output", "-"], { env })).stdout);
    const { rides, share, ...counts } = JSON.parse(Deno.readTextFileSync(summary));
    assert.deepEqual([rides.joined, rides.pending, counts.rows, share], [TRIPS, 0, rows.length, undefined]);
    assert(rows.length < expected.length * 2 / 3);
    assertRows(rows.slice(-expected.length / 3), expected.slice(-expected.length / 3));
    assertRows(await table(), expected);
  });

  await t.step({
    name: "a group's tables of the first release go on, with trips still waiting",
    ignore: Boolean(releaseIsMissing),
    async fn() {
      await cassandra.query("DROP KEYSPACE newyorktaxi");
      const aged = await createTopics(broker, "aged", 2), args = process("aged", ...aged, "--drain", "--summary", "-");
      const [rides, fares] = [aged.slice(0, 2), aged.slice(2)], end = METER_TRIPS + 500;
      await sendTrips(folder.path, aged, 0, METER_TRIPS);
      await sendTrips(folder.path, [...rides, "--fares", "/dev/null"], METER_TRIPS, end);
      const old = await succeed(args, { env, program: await released() });
      assert.equal(JSON.parse(old.stdout).rides.pending, 500);
      // As if a migration had been killed after its first step.
      await cassandra.query("ALTER TABLE newyorktaxi.neighborhoodstats ADD measured_rides bigint");
      await sendTrips(folder.path, ["--rides", "/dev/null", ...fares], METER_TRIPS, end);
      await sendTrips(folder.path, aged, end, 2 * METER_TRIPS);
      const { stdout, stderr } = await succeed(args, { env });
      assert.doesNotMatch(stderr, /lacks some columns/);
      assert.deepEqual([JSON.parse(stdout).rides.joined, JSON.parse(stdout).rides.pending], [2 * METER_TRIPS, 0]);
      const hourRows = expected.length / HOURS.length;
      assertRows(await table(), [...METER.rows(true), ...expected.slice(hourRows, 2 * hourRows)]);
      const stored = await cassandra.query("SELECT * FROM newyorktaxi.neighborhoodstats");
      assert.equal(stored.filter((row) => row.measured_tip_amount !== null).length, hourRows);
      assert.match((await curbside(args, { env, program: await released() })).stderr, /has format 2/);
    },
  });

  await t.step("refuses topics with different partition counts", async () => {
    const { code, stderr } = await curbside(process("uneven", ...await createTopics(broker, "uneven", 8, 4)), { env });
    assert.match(stderr, /The rides have 8 partitions and the fares have 4.*--scale-out off/);
    assert.equal(code, 2);
  });

  await t.step("refuses topics that gained partitions, and its remedy counts each trip once", async () => {
    await cassandra.query("DROP KEYSPACE newyorktaxi");
    await using admin = adminOf(broker);
    const grown = await createTopics(broker, "grown", 2), args = process("grown", ...grown, "--drain");
    await sendTrips(folder.path, grown, 0, 1000);
    await sendTrips(folder.path, [...grown.slice(0, 2), "--fares", "/dev/null"], 1000, 1500);
    await succeed(args, { env });
    await admin.createPartitions({
      topics: STREAMS.map((stream) => ({ name: `grown-${stream}`, count: 5, assignments: null })),
    });
    await sleep(500);
    await sendTrips(folder.path, grown, 0, 1000);
    await sendTrips(folder.path, ["--rides", "/dev/null", ...grown.slice(2)], 1000, 1500);
    assert.match(
      (await curbside(args, { env })).stderr,
      /had 2 partitions.*now have 5.*--scale-out off and a new --state/,
    );
    await succeed(process("mended", ...grown, "--drain", "--scale-out", "off"), { env });
    assert.equal((await table()).reduce((sum, row) => sum + row.number_of_rides, 0), 1500);
  });

  await t.step("warns of streams that are not partitioned alike, which one processor then joins", async () => {
    const unalike = await createTopics(broker, "unalike"), random = new Random(1);
    const trips = Array.from({ length: 400 }, (_, i) => randomTrip(random, i, START_MS + 1e10 + i));
    for (const [i, stream] of STREAMS.entries()) {
      const writer = new KafkaWriter(await Topic.open(parseKafkaUrl(unalike[2 * i + 1], "")), undefined, "none");
      const events = trips.map((trip) => ({ partitionKey: stream + trip.ids, line: lineOf[stream](trip) }));
      await writer.send(events, new AbortController().signal).finally(() => writer.close());
    }
    assert.match((await succeed(process("unalike", ...unalike, "--drain"), { env })).stderr, /partitioned alike/);
    await succeed(process("alone", ...unalike, "--drain", "--scale-out", "off"), { env });
    const rows = await table(), last = rows.filter((row) => row.window_end === rows.at(-1)!.window_end);
    assert.equal(last.reduce((sum, row) => sum + row.number_of_rides, 0), trips.length);
  });

  await t.step("a member that starts while Cassandra is down waits for it, or for a signal", async () => {
    // The database stays up, and the way to it opens late, which is quicker than a restart.
    const port = freePort(), late = { ...env, CURBSIDE_CASSANDRA_HOST: `localhost:${port}` };
    await using patient = start(process("patient", ...topics, "--drain", "--summary", "-"), { env: late });
    await using stopped = start(process("stopped", ...topics), { env: late });
    for (const { output } of [patient, stopped]) {
      await eventually(() => assert.match(output.stderr, /Cannot start for now; trying again.*connection was refused/));
    }
    assert.equal((await stopped.stop()).code, 0, stopped.output.stderr);
    using _ = relay(port, cassandra.port);
    const { code, stdout, stderr } = await patient.exited;
    assert.equal(code, 0, stderr);
    assert.equal(JSON.parse(stdout).rides.joined, TRIPS);
    const refused = await curbside(process("refused", ...topics), {
      env: { ...env, CURBSIDE_CASSANDRA_PASSWORD: "x1y" },
    });
    assert.match(refused.stderr, /refused the user name or password/);
  });
});
