/**
 * Simulated trips from the real Kafka, with the broker and Cassandra on the same cores. It reads /proc, so it needs
 * Linux. Usage: deno run -A bench/kafka.ts [TRIPS]
 */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { grouped } from "../src/words.ts";
import { createTopics, getJson, succeed } from "../tests/kafka/support.ts";
import { type LocalCassandra, startCassandra } from "../tests/services/cassandra.ts";
import { type LocalKafka, startKafka } from "../tests/services/kafka.ts";
import { startThrottlingProxy } from "../tests/services/throttling_proxy.ts";
import { eventually, type Process, ROOT, start } from "../tests/support/cli.ts";
import { CACHE, cpuSecondsOf, measure, type Measured, printTable, quantile, spreadOf } from "./support.ts";

const RUNS = 3, PATIENCE_MS = 600_000, TRIPS = 2_000_000;
/** Enough that each member of four has compiled its code within the first quarter. */
const LONG_TRIPS = 8_000_000;
const deno = [Deno.execPath(), "run", "-A", "--quiet"];

interface Backlog {
  broker: LocalKafka;
  topics: string[];
  trips: number;
  /** A new store, on a real disk: a temporary folder may be in memory. */
  state(): string[];
}

const median = <T>(runs: T[], figure: (run: T) => number): number => quantile(runs.map(figure), 0.5);
const verdict = (isMet: boolean): string => isMet ? "met" : "MISSED";

/** Both as whole processes: Curbside joins and commits the trips, and the client only counts the messages. */
async function drain({ broker, topics, trips, state }: Backlog): Promise<void> {
  const bare: Measured[] = [], curbside: Measured[] = [];
  for (let run = 0; run < RUNS; run++) {
    const counting = [`${ROOT}bench/kafka_bare.ts`, `${broker.port}`, `${2 * trips}`, "bench-rides", "bench-fares"];
    bare.push(await measure([...deno, ...counting]));
    curbside.push(
      await measure([...deno, `${ROOT}main.ts`, "process", ...topics, ...state(), "--drain", "--summary", "-"]),
    );
    assert.match(curbside[run].stdout, new RegExp(`"joined": ${trips},`));
  }
  const rate = (runs: Measured[]): number => trips / median(runs, ({ seconds }) => seconds);
  const peak = (runs: Measured[]): number => Math.round(Math.max(...runs.map((run) => run.peakMegabytes)));
  const line = (name: string, runs: Measured[]): (string | number)[] => [
    name,
    grouped(rate(runs)),
    (median(runs, (run) => run.cpuSeconds) * 1e6 / trips).toFixed(1),
    peak(runs),
  ];
  printTable([
    ["", "Trips a second", "CPU µs a trip", "Peak MB"],
    line("Bare client", bare),
    line("Curbside", curbside),
  ]);
  const share = rate(curbside) / rate(bare), isMet = share >= 0.7 && peak(curbside) <= 400;
  console.log(`${Math.round(100 * share)}% of the client's rate. The target, 70% in 400 MB, is ${verdict(isMet)}.\n`);
}

/** Waits until the members have joined `trips` or more, and gives how many. Asking is work for them too. */
function whenJoined(members: Process[], trips: number): Promise<number> {
  return eventually(async () => {
    await sleep(500);
    const summaries = await Promise.all(members.map(async (member) => getJson(`${await member.url()}/v1/summary`)));
    const joined = summaries.reduce((sum, { rides }) => sum + rides.joined, 0);
    assert(joined >= trips);
    return joined;
  }, PATIENCE_MS);
}

async function whenAllIsSent(members: Process[], trips: number): Promise<void> {
  await whenJoined(members, trips);
  await eventually(async () => {
    await sleep(2000);
    for (const member of members) {
      assert.match(await (await fetch(`${await member.url()}/metrics`)).text(), /^\w*backlog\S* 0$/m);
    }
  }, PATIENCE_MS);
}

type GroupRun = Record<"cpuMicros" | "warmMicros" | "requestsPerRow" | "takeoverSeconds" | "replaySeconds", number>;

/** A group from its start until the table is complete. With hourly windows, a group of two then loses one member. */
async function runGroup(
  { topics, trips, state }: Backlog,
  cassandra: LocalCassandra,
  size: number,
  window: string,
): Promise<GroupRun> {
  using proxy = await startThrottlingProxy(cassandra, { every: Infinity, retryAfterMs: 0 });
  await using running = new AsyncDisposableStack();
  const { query } = cassandra, env = { ...cassandra.env, CURBSIDE_CASSANDRA_HOST: proxy.host };
  const flags = ["--listen", "0", "--idle-timeout", "1s", "--taxi-ride-consumer-group", crypto.randomUUID()];
  const members = Array.from(
    { length: size },
    () => running.use(start(["process", ...topics, ...state(), ...flags, "--window-interval", window], { env })),
  );
  const cpu = (): number => members.reduce((sum, member) => sum + cpuSecondsOf(member.child.pid), 0);
  const warmTrips = await whenJoined(members, trips / 4), warmSeconds = cpu();
  await whenAllIsSent(members, trips);
  const requestsPerRow = await eventually(async () => {
    const [{ rides, rows }] = await query(
      "SELECT sum(number_of_rides) AS rides, count(*) AS rows FROM newyorktaxi.neighborhoodstats",
    );
    assert.equal(Number(rides), trips, "trips in the table");
    return proxy.requestCount() / Number(rows);
  });
  const cpuMicros = cpu() * 1e6 / trips, warmMicros = (cpu() - warmSeconds) * 1e6 / (trips - warmTrips);
  if (size !== 2 || window !== "1h") {
    return { cpuMicros, warmMicros, requestsPerRow, takeoverSeconds: NaN, replaySeconds: NaN };
  }

  // Two rounds of checkpoints. Without one, the survivor would read the whole topics and not just the open day.
  await sleep(11_000);
  const [lost, { output }] = members, { share } = await getJson(`${await lost.url()}/v1/summary`);
  const seen = output.stderr.length, startMs = performance.now();
  await lost.stop("SIGKILL");
  const replaysMs = await eventually(() => {
    const found = [...output.stderr.slice(seen).matchAll(/Replayed.*"ms":(\d+)/g)].map(([, ms]) => Number(ms));
    assert.equal(found.length, share.partitions.length);
    return found;
  }, PATIENCE_MS);
  await whenAllIsSent([members[1]], trips);
  return {
    cpuMicros,
    warmMicros,
    requestsPerRow,
    takeoverSeconds: (performance.now() - startMs) / 1000,
    replaySeconds: Math.max(...replaysMs) / 1000,
  };
}

async function group(backlog: Backlog, window: string): Promise<void> {
  await using cassandra = await startCassandra();
  const sizes = [1, 2, 4], runs = sizes.map((): GroupRun[] => []);
  for (let run = 0; run < RUNS; run++) {
    for (const [i, size] of sizes.entries()) {
      await cassandra.query("DROP KEYSPACE IF EXISTS newyorktaxi");
      runs[i].push(await runGroup(backlog, cassandra, size, window));
    }
  }
  const figures: [string, keyof GroupRun][] = [
    ["CPU µs a trip, whole processes", "cpuMicros"],
    ["The same, after the first quarter of the trips", "warmMicros"],
    ["Cassandra requests for each row", "requestsPerRow"],
    ["Seconds from a kill until the survivor has caught up", "takeoverSeconds"],
    ["Of which to replay", "replaySeconds"],
  ];
  printTable([
    [`Members, with windows of ${window}`, ...sizes],
    ...figures.filter(([, key]) => runs.some(([first]) => !isNaN(first[key]))).map((
      [name, key],
    ) => [name, ...runs.map((group) => isNaN(group[0][key]) ? "" : spreadOf(group.map((run) => run[key]), 2))]),
  ]);
}

async function withBacklog(trips: number, use: (backlog: Backlog) => Promise<void>): Promise<void> {
  await using broker = await startKafka();
  await Deno.mkdir(CACHE, { recursive: true });
  const folder = await Deno.makeTempDir({ dir: CACHE }), topics = await createTopics(broker, "bench");
  using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
  const startMs = performance.now();
  await succeed(["generate", "--trips", `${trips}`, "--start", "2013-01-07", ...topics]);
  const rate = grouped(trips * 1000 / (performance.now() - startMs));
  console.log(
    `Kafka: ${grouped(trips)} simulated trips in 8 partitions, sent at ${rate} a second. Medians of ${RUNS} runs.\n`,
  );
  await use({ broker, topics, trips, state: () => ["--state", `${folder}/${crypto.randomUUID()}`] });
}

/** About a hundred trips for each row, so a group spends most of its time waiting for Cassandra. */
export function kafka(trips: number = TRIPS): Promise<void> {
  return withBacklog(trips, async (backlog) => {
    await drain(backlog);
    await group(backlog, "1h");
  });
}

/** Thousands of trips for each row, as in a stream that needs a group. */
export function denseGroup(): Promise<void> {
  return withBacklog(LONG_TRIPS, (backlog) => group(backlog, "1d"));
}

if (import.meta.main) await kafka(Deno.args[0] ? Number(Deno.args[0]) : undefined);
