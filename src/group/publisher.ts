/**
 * Sends a member's partials, and sees to it that they reach the table. Each window has one summing owner, so the work
 * does not grow with the group. The others wait for its receipt, and sum the window themselves only if none comes.
 */
import { inFlight } from "../async/in_flight.ts";
import type { Outbox, Sink } from "../sinks/sink.ts";
import { type Partial, ridesIn } from "./partial.ts";
import type { Database } from "./shared.ts";
import { covers, decodeReceipt, type Receipt, type RideCounts, Summing } from "./summing.ts";

const PARTIALS_IN_FLIGHT = 16, WINDOWS_IN_FLIGHT = 4;
/** The rows are for the whole group. Many more would meet in the same neighborhoods, until Cassandra times them out. */
const ROWS_IN_FLIGHT = 32, MIN_WINDOW_ROWS_IN_FLIGHT = 2, MAX_WINDOW_ROWS_IN_FLIGHT = 8;
/** The owner waits this long for the other members' partials, so that each row is written once. */
const OWNER_PATIENCE_MS = 5000;
/** The others wait for one to two times this long, each for a different time, so that they do not all step in at once. */
const RECEIPT_PATIENCE_MS = 7000;
/** In a backlog, members reach a window far apart in time. So one that has never been summed is waited for longer. */
const BACKLOG_PATIENCE_MS = 45_000;
/** The pause before the next look grows with the wait. */
const LOOK_AGAIN_MS = 900, LOOK_AGAIN_SHARE = 0.25;
/** A long queue of windows is summed this long at a time, since other owners wait for the partials behind it. */
const TURN_MS = 1000;

/** A partial to send, or the end of a window to look at. */
export type Task = Partial | number;

/** A window whose receipt does not yet cover what this member has sent. */
interface Wait {
  sent: RideCounts;
  /** What had been sent when the wait began. While receipts reach that much, someone is summing. */
  sentBefore: RideCounts;
  sinceMs: number;
  lookMs: number;
  rowCount: number;
  isInBacklog: boolean;
}

export interface PublisherOptions {
  database: Database;
  store: Outbox<Partial>;
  windowMs: number;
  partitionCount: number;
  nowMs(): number;
}

export class Publisher implements Outbox<Task>, Pick<Sink<Task>, "write"> {
  rowsWritten = 0;
  /** Once set, no window is left to another member. */
  isParting = false;
  /** Set by the member, while its partials come from a backlog. */
  isBehind = false;
  readonly #options: PublisherOptions;
  readonly #waits = new Map<number, Wait>();
  /** By the owner's partition: the latest window of a backlog that it was seen to have summed, and when. */
  readonly #progress = new Map<number, { windowEndMs: number; seenMs: number }>();
  #owned: number[] = [];
  /** Partials are written under a name that nobody else uses, so they need no condition. */
  #writer = crypto.randomUUID();

  constructor(options: PublisherOptions) {
    this.#options = options;
  }

  own(partitions: number[]): void {
    // A partition that comes back starts from its checkpoint, and must not lower the partials that it had before.
    if (partitions.some((partition) => !this.#owned.includes(partition))) this.#writer = crypto.randomUUID();
    this.#owned = partitions;
  }

  /** Whether a window of this partition that ends by the horizon may still be missing from the table. */
  awaits(partition: number, horizonMs: number): boolean {
    return this.#waits.entries().some(([endMs, { sent }]) => endMs <= horizonMs && sent.has(partition));
  }

  #ownerOf(windowEndMs: number): number {
    return Math.abs(windowEndMs / this.#options.windowMs) % this.#options.partitionCount;
  }

  #isOwner(windowEndMs: number): boolean {
    return this.#owned.includes(this.#ownerOf(windowEndMs));
  }

  /** Whether another member is still working its way up to this window. Call it with each receipt that is read. */
  #isInQueue(windowEndMs: number, { isInBacklog }: Wait, { partitions }: Receipt): boolean {
    const owner = this.#ownerOf(windowEndMs), last = this.#progress.get(owner), seenMs = this.#options.nowMs();
    if (last && last.windowEndMs >= windowEndMs) return false;
    if (partitions.size === 0) return last !== undefined && seenMs - last.seenMs < BACKLOG_PATIENCE_MS;
    if (isInBacklog) this.#progress.set(owner, { windowEndMs, seenMs });
    return false;
  }

  #restart(windowEndMs: number, wait: Pick<Wait, "sent" | "rowCount" | "isInBacklog">): Wait {
    const { nowMs, partitionCount } = this.#options, sinceMs = nowMs();
    const patienceMs = this.#isOwner(windowEndMs)
      ? 0
      : RECEIPT_PATIENCE_MS * (1 + (this.#owned[0] ?? 0) / partitionCount);
    return Object.assign(wait, { sentBefore: new Map(wait.sent), sinceMs, lookMs: sinceMs + patienceMs });
  }

  #due(limit: number): number[] {
    const nowMs = this.#options.nowMs();
    return this.#waits.keys().filter((endMs) => this.isParting || this.#waits.get(endMs)!.lookMs <= nowMs).take(limit)
      .toArray();
  }

  unsent(limit: number): Task[] {
    return [...this.#options.store.unsent(limit), ...this.#due(limit)];
  }

  acknowledge(tasks: Task[]): void {
    this.#options.store.acknowledge(tasks.filter((task) => typeof task !== "number"));
  }

  backlog(): number {
    return this.#waits.values().reduce((sum, { rowCount }) => sum + rowCount, this.#options.store.backlog());
  }

  async write(tasks: Task[], signal: AbortSignal): Promise<void> {
    const partials = tasks.filter((task) => typeof task !== "number"), writer = this.#writer;
    try {
      await inFlight(
        PARTIALS_IN_FLIGHT,
        partials.values(),
        signal,
        (partial, signal) => this.#options.database.putPartial(partial, writer, signal),
      );
    } catch (error) {
      // A partial may yet arrive, and must not replace a later one.
      this.#writer = crypto.randomUUID();
      throw error;
    }
    for (const [endMs, own] of Map.groupBy(partials, ({ windowEndMs }) => windowEndMs)) {
      const known = this.#waits.get(endMs),
        wait = known ?? { sent: new Map(), rowCount: 0, isInBacklog: this.isBehind };
      for (const { partition, sums } of own) {
        wait.sent.set(partition, Math.max(ridesIn(sums), wait.sent.get(partition) ?? 0));
        wait.rowCount = Math.max(wait.rowCount, sums.size);
      }
      if (!known) this.#waits.set(endMs, this.#restart(endMs, wait));
    }
    const { nowMs, partitionCount } = this.#options, untilMs = nowMs() + TURN_MS, due = this.#due(tasks.length);
    const share = ROWS_IN_FLIGHT * this.#owned.length / partitionCount / Math.min(due.length, WINDOWS_IN_FLIGHT);
    const rowsInFlight = Math.min(Math.max(Math.floor(share), MIN_WINDOW_ROWS_IN_FLIGHT), MAX_WINDOW_ROWS_IN_FLIGHT);
    await inFlight(
      WINDOWS_IN_FLIGHT,
      due.values().filter(() => nowMs() < untilMs),
      signal,
      (endMs, signal) => this.#look(endMs, rowsInFlight, signal),
    );
  }

  async #look(windowEndMs: number, rowsInFlight: number, signal: AbortSignal): Promise<void> {
    const { database, windowMs, partitionCount, nowMs } = this.#options, wait = this.#waits.get(windowEndMs)!;
    const isOwner = this.#isOwner(windowEndMs), waitedMs = nowMs() - wait.sinceMs;
    const isEarly = ({ partitions }: Receipt): boolean =>
      wait.isInBacklog && partitions.size === 0 && waitedMs < BACKLOG_PATIENCE_MS;
    wait.lookMs = nowMs() + Math.max(LOOK_AGAIN_MS, waitedMs * LOOK_AGAIN_SHARE);
    if (!isOwner) {
      const receipt = decodeReceipt(await database.receipt(windowEndMs, signal));
      const isInQueue = this.#isInQueue(windowEndMs, wait, receipt);
      if (covers(receipt.partitions, wait.sent)) return void this.#waits.delete(windowEndMs);
      if (!this.isParting && covers(receipt.partitions, wait.sentBefore)) return void this.#restart(windowEndMs, wait);
      if (!this.isParting && (isInQueue || isEarly(receipt))) return;
    }
    const summing = new Summing(database, windowEndMs, await database.window(windowEndMs, signal));
    const isWhole = new Set([...summing.counts.keys(), ...this.#owned]).size === partitionCount;
    const mayWait = isOwner && !isWhole && !this.isParting &&
      (waitedMs < OWNER_PATIENCE_MS || isEarly(summing.receipt));
    const isDone = covers(summing.receipt.partitions, wait.sent) ||
      (!mayWait && covers(summing.counts, wait.sent) && await summing.write(windowMs, rowsInFlight, signal));
    this.rowsWritten += summing.rowsWritten;
    if (isDone) this.#waits.delete(windowEndMs);
  }
}
