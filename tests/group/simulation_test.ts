/** Real members and stores on a virtual clock, in a group that loses them, freezes them and lets their writes race. */
import assert from "node:assert/strict";
import { perStream, type Reject, STREAMS } from "../../src/events/types.ts";
import { Member } from "../../src/group/member.ts";
import { Publisher } from "../../src/group/publisher.ts";
import { replay } from "../../src/group/replay.ts";
import { Shard } from "../../src/group/shard.ts";
import { ShareStore } from "../../src/group/share_store.ts";
import type { Checkpoint } from "../../src/group/shared.ts";
import { Refusal } from "../../src/live/status.ts";
import type { Row } from "../../src/rows/row.ts";
import { Store } from "../../src/store/store.ts";
import { type Applicant, assign } from "../../src/transports/kafka/assign.ts";
import { scratch } from "../support/cli.ts";
import { LIVE_SETTINGS, storeSettings } from "../support/live.ts";
import { assertAccounted, DAY_MS, HOUR_MS, keyOf, MINUTE_MS, modelRows, type Trip } from "../support/model.ts";
import { property, type Random } from "../support/random.ts";
import { decoder, type Log, microtasks, NOW_MS, randomLog, rowKey, sourcesOf, World } from "./world.ts";

const isCountable = (event: Trip | string): event is Trip => typeof event !== "string" && event.timeMs < NOW_MS;

/** One process. Its methods are what the timers of src/group/run.ts call. */
class Process {
  readonly applicant: Applicant;
  readonly member: Member;
  readonly store: ShareStore;
  readonly embedded: Store;
  readonly live = new Map<number, { stop: AbortController; shard?: Shard }>();
  /** An assignment that it has not heard of yet. */
  news?: { partitions: number[]; generation: number };
  readonly #life = new AbortController();
  readonly #busy = new Set<string>();
  readonly publisher: Publisher;
  readonly #sources: ReturnType<typeof sourcesOf>;

  constructor(readonly folder: string, private readonly job: ReturnType<typeof randomJob>) {
    const { world, settings, clock } = job, database = world.database(this), nowMs = () => clock.nowMs;
    this.applicant = { job: "job", generation: -1, owned: [], partitionCount: job.log.rides.length };
    this.embedded = Store.open({ ...storeSettings(folder, settings.windowMs) });
    this.store = new ShareStore(this.embedded);
    this.embedded.db.exec("PRAGMA synchronous = OFF");
    const publisher = this.publisher = new Publisher({
      database,
      store: this.store,
      windowMs: settings.windowMs,
      partitionCount: job.log.rides.length,
      nowMs,
    });
    const sources = this.#sources = sourcesOf(job.log, job.random, () => world.turn(this));
    this.member = new Member({ settings, decoder, sources, store: this.store, database, publisher, nowMs });
  }

  get isBusy() {
    return this.#busy.size > 0;
  }

  #start(task: string, signal: AbortSignal, work: () => Promise<unknown>) {
    if (this.#busy.has(task)) return;
    this.#busy.add(task);
    work().catch((error) => {
      if (!signal.aborted && !/injected/.test(error.message) && !(error instanceof Refusal)) {
        this.job.faults.push(error);
      }
    }).finally(() => this.#busy.delete(task));
  }

  hear() {
    if (!this.news) return;
    const { partitions, generation } = this.news;
    Object.assign(this.applicant, { owned: partitions, generation });
    this.news = undefined;
    for (const partition of this.live.keys()) if (!partitions.includes(partition)) this.#drop(partition);
    this.member.own(partitions);
  }

  #drop(partition: number) {
    const { stop, shard } = this.live.get(partition)!;
    stop.abort();
    shard?.processor.stop();
    this.live.delete(partition);
  }

  step() {
    for (const partition of this.applicant.owned) {
      const loop = this.live.getOrInsertComputed(partition, () => ({ stop: new AbortController() }));
      const options = { signal: loop.stop.signal, drain: false };
      if (loop.shard) loop.shard.processor.step();
      else {
        this.#start(`partition ${partition}`, options.signal, async () => {
          const shard = await this.member.open(partition, () => {}, options.signal);
          await replay(shard, this.#sources, options);
          loop.shard = shard;
          await Promise.all(STREAMS.map((s) => this.#sources[s].run(shard.processor.intake(s), options, [partition])));
        });
      }
    }
  }

  forward() {
    this.#start("forward", this.#life.signal, async () => {
      this.publisher.isBehind = this.job.random.chance(0.3);
      const tasks = this.publisher.unsent(1 + this.job.random.below(60));
      await this.publisher.write(tasks, this.#life.signal);
      this.#life.signal.throwIfAborted();
      this.publisher.acknowledge(tasks);
    });
  }

  save() {
    this.#start("save", this.#life.signal, () => this.member.saveCheckpoints(this.#life.signal));
  }

  kill() {
    this.#life.abort();
    for (const partition of this.live.keys()) this.#drop(partition);
    this.embedded[Symbol.dispose]();
  }
}

function randomJob(random: Random) {
  const disorderMs = random.pick([0, 20 * MINUTE_MS, 3 * HOUR_MS]), ample = random.chance(0.75);
  const windowMs = random.pick([20 * MINUTE_MS, HOUR_MS, DAY_MS]);
  const settings = { ...LIVE_SETTINGS, windowMs, allowedLatenessMs: ample ? disorderMs : 0 };
  const log = randomLog(random, 1 + random.below(4), disorderMs), faults: unknown[] = [];
  return { random, log, settings, ample, faults, world: new World(random), clock: { nowMs: NOW_MS } };
}

property(
  "the table ends exact through rebalances, lost disks, frozen members, old reads and racing writers",
  200,
  async (random) => {
    using folder = scratch();
    const job = randomJob(random), { world, log, settings } = job, frozen = new Set<Process>();
    let processes: Process[] = [], generation = 0, diskCount = 0;
    using _ = { [Symbol.dispose]: () => processes.forEach((process) => process.kill()) };
    const awake = () => processes.filter((process) => !frozen.has(process));
    const rebalance = (members = awake()) => {
      const verdicts = members.length > 0 ? assign(members.map(({ applicant }) => applicant)) : [];
      generation++;
      verdicts.forEach(({ partitions }, i) => members[i].news = { partitions, generation });
    };
    const join = (disk = `${folder.path}/${diskCount++}`) => processes.push(new Process(disk, job));
    const upset = () => {
      const victim = random.pick(processes), event = random.pick(["join", "lose", "restart", "freeze", "wake"]);
      if (event === "join" && processes.length < 4) join();
      else if (event === "freeze") frozen.add(victim);
      else if (event === "wake") frozen.clear();
      else if (event !== "join") {
        victim.kill();
        processes = processes.filter((process) => process !== victim);
        if (event === "restart" || processes.length === 0) join(event === "restart" ? victim.folder : undefined);
      }
      rebalance();
    };
    const turn = async (zeal: number) => {
      job.clock.nowMs += random.pick([10, 300, 3000]);
      for (const process of awake()) {
        if (random.chance(zeal / 3)) process.hear();
        process.step();
        if (random.chance(zeal)) process.member.flush();
        if (random.chance(zeal)) process.forward();
        if (random.chance(zeal / 2)) process.save();
        assertAccounted(process.member.status().summary);
      }
      for (let round = 0; round < 3; round++) {
        const now = world.waiting.filter(({ owner }) =>
          !frozen.has(owner as Process) && random.chance(owner ? zeal : zeal / 8)
        );
        world.waiting = world.waiting.filter((call) => !now.includes(call));
        for (const { proceed } of random.shuffled(now)) proceed();
        await microtasks();
      }
      if (job.faults.length > 0) throw job.faults[0];
    };

    join();
    rebalance();
    world.staleChance = random.pick([0, 0.3]);
    world.failureChance = random.pick([0, 0.02]);
    for (let left = 20 + random.below(150); left > 0; left--) {
      if (random.chance(0.07)) upset();
      await turn(0.5);
    }
    world.failureChance = 0;
    frozen.clear();
    rebalance();
    const total = (stream: "rides" | "fares", count: "received" | "joined" | "duplicate") =>
      processes.reduce((sum, { member }) => sum + member.status().summary[stream][count], 0);
    const isSettled = ({ member, publisher, news, applicant }: Process) => {
      const { partitions } = member.status();
      return !news && partitions.length === 2 * applicant.owned.length && partitions.every(({ idle }) => idle) &&
        member.flush() && publisher.backlog() === 0;
    };
    for (let turns = 0; !processes.every(isSettled) || world.waiting.some(({ owner }) => !owner); turns++) {
      assert(turns < 2000, "it makes progress");
      await turn(1);
    }

    const counted = perStream((stream) => log[stream].flat().filter(isCountable));
    const expected = new Map(
      modelRows(counted.rides, counted.fares, settings.windowMs).map((row) => [rowKey(row), row]),
    );
    const tableRides = world.table.values().reduce((sum, row) => sum + row.rides, 0);
    for (const stream of STREAMS) assert.equal(total(stream, "received"), log[stream].flat().length);
    for (const { embedded } of processes) assert.equal(embedded.summary().rows, [...embedded.rows()].length);
    if (job.ample) {
      assert.deepEqual(world.table, expected);
      assert.equal(total("rides", "joined"), tableRides);
      for (const s of STREAMS) {
        assert.equal(
          total(s, "duplicate"),
          counted[s].length - new Set(counted[s].map(keyOf)).size,
        );
      }
    } else {
      // Two owners may disagree on which trips were late. The table has at least what the last one counted.
      assert(tableRides >= total("rides", "joined"));
      for (const [key, { rides }] of world.table) assert(rides <= expected.get(key)!.rides, "no trip counts twice");
    }
  },
);

/** The events that were neither malformed, late nor from the future. Each may be rejected only once. */
function accepted(log: Log, rejects: Reject[]) {
  return perStream((stream) =>
    log[stream][0].filter((_, sequence): _ is Trip => {
      const found = rejects.filter((one) => one.stream === stream && Object.values(one.position)[1] === sequence);
      assert(found.length <= 1, "an event is rejected at most once");
      return !["malformed", "late", "future"].includes(found[0]?.reason);
    })
  );
}

property(
  "a handover keeps counts and rows exact, even of a window that early expiry cut in two",
  150,
  async (random) => {
    const log = randomLog(random, 1, random.pick([0, 3 * HOUR_MS])), world = new World(random);
    const windowMs = random.pick([HOUR_MS, DAY_MS]), rows = new Map<string, Row>(), rejects: Reject[] = [];
    const settings = { ...LIVE_SETTINGS, windowMs, allowedLatenessMs: random.pick([0, DAY_MS]), maxRejects: 1000 };
    const sources = sourcesOf(log, random, () => world.turn(world));
    let checkpoint: Checkpoint | undefined;
    for (let owners = 0; STREAMS.some((s) => checkpoint?.counts[s].received !== log[s][0].length); owners++) {
      const stop = new AbortController(), options = { signal: stop.signal, drain: false };
      let isLive = false;
      const shard = new Shard(0, checkpoint, {
        // A stream that leads the other's very end stays paused until the budget is raised.
        settings: { ...settings, maxStateBytes: owners < 40 ? 6000 : 1 << 30 },
        decoder,
        sources,
        nowMs: () => NOW_MS,
        wake() {},
        storeError: () => null,
        save(changes, found) {
          if (isLive) { for (const { row } of changes) rows.set(rowKey(row), row); }
          rejects.push(...found);
        },
      });
      await replay(shard, sourcesOf(log, random, () => Promise.resolve()), options);
      if (checkpoint) assert.deepEqual(shard.counts, checkpoint.counts);
      isLive = true;
      for (const stream of STREAMS) sources[stream].run(shard.processor.intake(stream), options, [0]).catch(() => {});
      for (let steps = 1 + random.below(8); steps > 0; steps--) {
        for (const { proceed } of world.waiting.splice(0)) proceed();
        await microtasks();
        shard.processor.step(steps === 1);
      }
      checkpoint = JSON.parse(JSON.stringify(shard.checkpoint() ?? checkpoint));
      assertAccounted(checkpoint!.counts);
      stop.abort();
      shard.processor.stop();
    }
    const { rides, fares } = accepted(log, rejects);
    assert.deepEqual(rows, new Map(modelRows(rides, fares, windowMs).map((row) => [rowKey(row), row])));
  },
);

property(
  "shares are even and whole, move as little as can be, and go only to the senior member's job",
  200,
  (random) => {
    const partitionCount = 1 + random.below(20), all = [...Array(partitionCount).keys()];
    const newcomer = (job: string | null = "job"): Applicant => ({ job, generation: -1, owned: [], partitionCount });
    const before = assign(Array.from({ length: 1 + random.below(5) }, () => newcomer()));
    const seniors = before.map(({ partitions }) => ({ ...newcomer(), generation: 1, owned: partitions }))
      .filter((_, i) => i === 0 || random.chance(0.8));
    const strangers = [newcomer("other"), newcomer(null)];
    const applicants = random.shuffled([
      ...seniors,
      ...strangers,
      ...Array.from({ length: random.below(3) }, () => newcomer()),
    ]);
    const verdicts = assign(applicants),
      shares = verdicts.filter((one) => !one.refusedFor).map((one) => one.partitions);
    assert.deepEqual(new Set(applicants.filter((_, i) => verdicts[i].refusedFor)), new Set(strangers));
    assert.deepEqual(shares.flat().sort((a, b) => a - b), all);
    assert(Math.max(...shares.map(({ length }) => length)) - Math.min(...shares.map(({ length }) => length)) <= 1);
    applicants.forEach(({ owned }, i) => {
      const { partitions } = verdicts[i], kept = owned.filter((partition) => partitions.includes(partition));
      assert.equal(kept.length, Math.min(owned.length, partitions.length));
    });
    assert.deepEqual(assign([newcomer(null), newcomer(null)]).map(({ refusedFor }) => refusedFor), [undefined, {
      job: null,
    }]);
  },
);
