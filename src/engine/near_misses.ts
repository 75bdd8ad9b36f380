/** Looks among the waiting events for rides and fares that almost have the same key. */
import { idsOf } from "../events/batch.ts";
import { RECORD } from "./records.ts";
import type { JoinRings } from "./ring.ts";
import type { Taxis } from "./taxis.ts";

const { RECORD_FLOATS, RECORD_INTS, TIME_MS, TAXI, SIDE, RIDE, FARE } = RECORD;
const SAMPLE_RIDES = 32, MAX_FARES_PER_RIDE = 200;
/** No two time zones are further apart. */
const MAX_GAP_MS = 26 * 3_600_000;

export interface Key {
  ids: string[];
  timeMs: number;
}

/** A waiting ride, and the waiting fares that have its time, or its taxi and about its time. */
export interface NearMiss {
  ride: Key;
  fares: Key[];
}

/** For a sample of the waiting rides. It takes two passes over the state. */
export function nearMisses(rings: JoinRings, taxis: Taxis): NearMiss[] {
  const { floats, ints } = rings.waiting, stride = Math.ceil(rings.waitingCounts[RIDE] / SAMPLE_RIDES);
  const taxiOf = (record: number): number => ints[record * RECORD_INTS + TAXI];
  const timeOf = (record: number): number => floats[record * RECORD_FLOATS + TIME_MS];
  const keyOf = (record: number): Key => ({ ids: idsOf(taxis.ids(taxiOf(record))), timeMs: timeOf(record) });
  const found: NearMiss[] = [], byTaxi = new Map<number, NearMiss>(), byTime = new Map<number, NearMiss>();
  let rideCount = 0;
  rings.forEachWaiting((record) => {
    if (ints[record * RECORD_INTS + SIDE] !== RIDE || rideCount++ % stride !== 0) return;
    const miss = found[found.push({ ride: keyOf(record), fares: [] }) - 1];
    byTaxi.set(taxiOf(record), miss);
    byTime.set(timeOf(record), miss);
  });
  rings.forEachWaiting((record) => {
    if (ints[record * RECORD_INTS + SIDE] !== FARE) return;
    const miss = byTime.get(timeOf(record)) ?? byTaxi.get(taxiOf(record));
    if (miss && miss.fares.length < MAX_FARES_PER_RIDE && Math.abs(miss.ride.timeMs - timeOf(record)) <= MAX_GAP_MS) {
      miss.fares.push(keyOf(record));
    }
  });
  return found;
}
