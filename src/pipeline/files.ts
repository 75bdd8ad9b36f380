/** A file run: all of both streams through the engine, exactly or not at all. */
import { Engine, type Origin, type Refused } from "../engine/engine.ts";
import { UserError } from "../errors.ts";
import type { Batch } from "../events/batch.ts";
import type { DecodeSettings } from "../events/decoder.ts";
import { formatTime, perStream, type Reject, type Stream, type Summary } from "../events/types.ts";
import type { Areas } from "../geo/areas.ts";
import type { Row } from "../row.ts";
import { Feed } from "./feed.ts";
import { MapCheck } from "./map_check.ts";
import type { DecodePool } from "./pool.ts";
import { rejectsOf, unmatchedReject } from "./rejects.ts";

export interface FileRun extends Omit<DecodeSettings, "maxMalformed"> {
  paths: Record<Stream, string[]>;
  areas: Areas;
  windowMs: number;
  maxStateBytes: number;
  /** Gets each row once, in the order of the output. */
  onRow(row: Row): void;
  /** Without it rejects are only counted, which is faster. */
  onReject?(reject: Reject): void;
  onProgress?(doneBytes: number, eventCount: number): void;
}

export interface FileResult {
  summary: Summary;
  warnings: string[];
}

/** A rough size of a waiting event with its key, to tell when waiting takes a real share of the budget. */
const WAITING_BYTES = 64;

/** The stretch of time that holds the middle half of a sample of a batch. */
function middleHalf({ timeMs, count }: Batch): [fromMs: number, toMs: number] {
  const sample = Float64Array.from({ length: 16 }, (_, i) => timeMs[Math.floor(i * count / 16)]).sort();
  return [sample[4], sample[11]];
}

/**
 * The stream to read next. Usually both files have the same order, and the one with fewer waiting events is behind.
 * If many wait on both sides, the files cover different times, and the earlier one must catch up.
 */
function laggingStream(engine: Engine, spans: Record<Stream, [number, number]>, maxStateBytes: number): Stream {
  const waiting = perStream((stream) => engine.pending(stream));
  if (Math.min(waiting.rides, waiting.fares) * WAITING_BYTES > maxStateBytes / 16) {
    if (spans.rides[1] < spans.fares[0]) return "rides";
    if (spans.fares[1] < spans.rides[0]) return "fares";
  }
  return waiting.rides <= waiting.fares ? "rides" : "fares";
}

function releasedTooSoon(run: FileRun, batch: Batch, origin: Origin, { index }: Refused): UserError {
  return new UserError(
    `${run.paths[batch.stream][origin.source]}, line ${origin.firstLine! + batch.place[index]}: this trip of ` +
      `${formatTime(batch.timeMs[index])} belongs to a window that was already released to keep within --max-state, ` +
      `so the result would not be exact. Raise --max-state (try ${Math.ceil(run.maxStateBytes * 4 / 2 ** 20)}MiB), ` +
      "or sort the files by time.",
  );
}

export async function processFiles(run: FileRun, pool: DecodePool): Promise<FileResult> {
  const { paths, areas, windowMs, maxStateBytes, groupBy, timeZone, dateOrder, onReject } = run;
  const engine = new Engine({ windowMs, names: areas.names, journaled: false }, {
    onFinalRow: run.onRow,
    onUnmatched(describe): void {
      if (!onReject) return;
      const event = describe();
      onReject(unmatchedReject(event, { file: paths[event.stream][event.source], line: event.sequence }));
    },
  });
  pool.setUp({ areas, settings: { groupBy, timeZone, maxMalformed: onReject ? Infinity : 1 } });
  await using rides = new Feed("rides", paths.rides, { groupBy, dateOrder }, pool);
  await using fares = new Feed("fares", paths.fares, { groupBy, dateOrder }, pool);
  const feeds = new Map<Stream, Feed>([["rides", rides], ["fares", fares]]);
  const spans = perStream((): [number, number] => [-Infinity, Infinity]);
  const mapCheck = new MapCheck();
  const firstFaults = new Map<Stream, string>();
  let eventCount = 0, batchCount = 0;

  while (feeds.size > 0) {
    const stream = feeds.size === 2 ? laggingStream(engine, spans, maxStateBytes) : [...feeds.keys()][0];
    const decoded = await feeds.get(stream)!.next();
    if (!decoded) {
      feeds.delete(stream);
      continue;
    }
    const { batch, source, firstLine, readInput } = decoded, file = paths[stream][source];
    // Room is made before a batch and not after, so that the last batch never releases what it alone needed.
    engine.makeRoom(maxStateBytes);
    const refused = engine.apply(batch, { source, firstLine });
    const late = refused.find(({ reason }) => reason === "late");
    if (late) throw releasedTooSoon(run, batch, decoded, late);
    if (onReject) {
      rejectsOf(batch, refused, readInput, (place) => ({ file, line: firstLine + place })).forEach(onReject);
    }
    if (batch.malformedCount > 0 && !firstFaults.has(stream)) {
      firstFaults.set(stream, `${file}, line ${firstLine + batch.malformed[0].place}: ${batch.malformed[0].detail}`);
    }
    if (batch.count > 0) spans[stream] = middleHalf(batch);
    mapCheck.add(batch);
    run.onProgress?.(rides.progressBytes + fares.progressBytes, eventCount += batch.count);
    // Plain files on one thread never wait for anything, and a signal needs its turn.
    if (++batchCount % 64 === 0 && pool.size === 1) await new Promise((resolve) => setTimeout(resolve));
  }
  engine.expire(Infinity);

  const summary = engine.summary();
  const warnings = [...firstFaults].map(([stream, fault]) =>
    `Malformed ${stream}: ${summary[stream].malformed}. The first is in ${fault}.`
  );
  if (Math.min(summary.rides.unmatched, summary.fares.unmatched) > summary.rides.joined) {
    warnings.push(
      "Most rides and fares found no partner. Check that the files belong together and that both keep the seconds of " +
        "the pickup time. If only one of them gives its times with an offset, set --time-zone.",
    );
  }
  return { summary, warnings: warnings.concat(mapCheck.warning() ?? []) };
}
