import type { Origin } from "../engine/cursor.ts";
import { Engine } from "../engine/engine.ts";
import { type Partition, Timekeeper, type TimeSettings } from "../engine/timekeeper.ts";
import type { WindowSettings } from "../engine/windows.ts";
import type { Decoder } from "../events/decoder.ts";
import { type Counts, type Reject, REJECT_REASONS, type Stream, zeroCounts } from "../events/types.ts";
import type { Row } from "../row.ts";
import type { Commit, LiveCheckpoint, Store } from "../store/store.ts";
import { log } from "../telemetry/log.ts";
import type { Message } from "../transports/transport.ts";
import { InputCheck } from "./input_check.ts";
import { rejectsOf, unmatchedReject } from "./rejects.ts";
import { Throttle } from "./throttle.ts";

export interface LedgerSettings extends TimeSettings, WindowSettings {
  maxStateBytes: number;
  /** How many rejects of each reason one commit describes. All are counted. */
  maxRejects: number;
}

/** How well the input fits the map and the settings is judged once this many events of each stream have come. */
const MIN_EVENTS_TO_JUDGE = 100;

function spellUp(durationMs: number): string {
  const [unit, unitMs] = durationMs > 172_800_000
    ? ["d", 86_400_000]
    : durationMs > 7_200_000
    ? ["h", 3_600_000]
    : ["m", 60_000];
  return `${Math.ceil(durationMs / unitMs)}${unit}`;
}

/** A live engine with its clocks and its budget: messages in, commits out. It neither waits nor writes. */
export class Ledger {
  readonly engine: Engine;
  readonly time: Timekeeper;
  readonly throttle: Throttle;
  readonly #settings: LedgerSettings;
  readonly #decoder: Decoder;
  readonly #inputCheck = new InputCheck();
  readonly #warnedTopics = new Set<string>();
  #fareCount = 0;
  #finalRows: Row[] = [];
  #rejects: Reject[] = [];
  #described = zeroCounts();

  constructor(
    settings: LedgerSettings,
    decoder: Decoder,
    partitions: Record<Stream, readonly number[]>,
    saved?: ReturnType<Store["load"]>,
  ) {
    this.#settings = settings;
    this.#decoder = decoder;
    this.engine = new Engine({ ...settings, journaled: true }, {
      onFinalRow: (row) => void this.#finalRows.push(row),
      onUnmatched: (describe): void => {
        if (!this.#hasRoomFor("unmatched")) return;
        const event = describe();
        this.#rejects.push(unmatchedReject(event, { partition: event.source, sequence: event.sequence }));
      },
    }, saved);
    this.time = new Timekeeper(settings, partitions, saved?.time);
    this.throttle = new Throttle(this.engine, this.time, settings.maxStateBytes);
    this.#keepBudget();
  }

  #hasRoomFor(reason: Reject["reason"]): boolean {
    return this.#described[reason]++ < this.#settings.maxRejects;
  }

  /** Returns what became of the events. A broker's message must hold one; a request may be empty. */
  apply(partition: Partition, messages: Required<Message>[], emptyIsMalformed: boolean): Counts {
    const { stream, number, clock } = partition, before = this.engine.summary()[stream];
    const batch = this.#decoder.decodeMessages(stream, messages.map(({ body }) => body), emptyIsMalformed);
    const origin: Origin = { source: number, messages, clock };
    const refused = this.engine.apply(batch, origin);
    const counts = this.engine.summary()[stream];
    for (const name of Object.keys(counts) as (keyof Counts)[]) counts[name] -= before[name];

    const positionOf = (place: number): Reject["position"] => ({
      partition: number,
      sequence: messages[place].sequence,
    });
    const described = { ...batch, malformed: batch.malformed.filter(() => this.#hasRoomFor("malformed")) };
    const wanted = refused.filter(({ reason }) => this.#hasRoomFor(reason));
    for (const reject of rejectsOf(described, wanted, () => this.#decoder.input, positionOf)) {
      this.#rejects.push(reject);
    }
    if (counts.late > 0) {
      const oldestMs = refused.reduce((ms, { index }) => Math.min(ms, batch.timeMs[index]), Infinity);
      this.#warnOfLate(stream, counts.late, oldestMs);
    }
    this.#inputCheck.add(batch.findings);
    if (stream === "fares") this.#fareCount += batch.count;
    this.#keepBudget();
    return counts;
  }

  #warnOfLate(stream: Stream, count: number, oldestMs: number): void {
    const neededMs = this.time.latenessNeededMs(oldestMs);
    const remedy = neededMs > this.#settings.allowedLatenessMs
      ? `--allowed-lateness ${spellUp(neededMs)} would have kept them.`
      : "They are within --allowed-lateness, but their windows had closed: under an earlier setting, or for lack of --max-state.";
    log.limited("late", "warn", `Rejected ${count} ${stream} as late. ${remedy}`, { stream, count });
  }

  #keepBudget(): void {
    if (this.throttle.update()) {
      const message =
        "The state is full, so the oldest windows closed before their --allowed-lateness. Raise --max-state.";
      log.limited("state full", "warn", message, { maxStateBytes: this.#settings.maxStateBytes });
    }
    const [leader] = this.throttle.paused;
    if (!leader) return;
    const message = `The ${leader.stream} lead by more than --max-state holds, and are paused until the rest catch up.`;
    log.limited("paused", "warn", message, { partition: leader.number });
  }

  /** Moves time on, given which partitions are idle, and returns all that changed since the last call. */
  close(positions: LiveCheckpoint["positions"]): Commit {
    const writeUpToMs = this.time.advance();
    this.engine.expire(this.time.horizonMs);
    this.#keepBudget();
    const { rows, horizonMs, summary, ...join } = this.engine.takeChanges(writeUpToMs);
    const commit: Commit = {
      ...join,
      checkpoint: { horizonMs, summary, time: this.time.save(), positions },
      rows: this.#finalRows.map((row) => ({ row, written: true })).concat(rows),
      rejects: this.#rejects,
    };
    this.#warnOfRejects();
    this.#warnOfInput();
    this.#finalRows = [];
    this.#rejects = [];
    this.#described = zeroCounts();
    return commit;
  }

  #warnOfRejects(): void {
    for (const reason of REJECT_REASONS) {
      const example = reason !== "late" && this.#rejects.find((reject) => reject.reason === reason);
      if (!example) continue;
      const summary = this.engine.summary();
      log.limited(
        reason,
        reason === "duplicate" ? "info" : "warn",
        `Rejected events as ${reason}: ${example.detail}.`,
        {
          rides: summary.rides[reason],
          fares: summary.fares[reason],
        },
      );
    }
  }

  /** Each topic comes up once. */
  #warnOfInput(): void {
    for (const [topic, warning] of Object.entries(this.#inputCheck.warnings())) {
      const eventCount = topic === "cards" ? this.#fareCount : this.#inputCheck.found.rideCount;
      if (eventCount < MIN_EVENTS_TO_JUDGE || this.#warnedTopics.has(topic)) continue;
      this.#warnedTopics.add(topic);
      log.warn(warning);
    }
  }
}
