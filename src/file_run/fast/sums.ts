/**
 * The sums of whole trips, by window and area. This is AssemblyScript, which `deno task build` compiles to
 * data/built/sums.wasm, since it adds and sorts faster than the live engine's windows. A test holds the two equal.
 */

/** Memory starts with a block of trips, as columns. Rows pass through the same place. */
export const BLOCK_TRIPS = 1024;
export const TIMES = 0, DISTANCES = BLOCK_TRIPS * 8, FARES = BLOCK_TRIPS * 16, TIPS = BLOCK_TRIPS * 24;
export const AREAS = BLOCK_TRIPS * 32, CARDS = BLOCK_TRIPS * 36;
export const BLOCK_ROWS = 256;
const DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS, DIGIT_COUNTS = BLOCK_TRIPS * 40;
/** Then come the rows, their hash index, and two lists for sorting. */
export const ROWS = DIGIT_COUNTS + DIGITS * 4;

/** A row is laid out as in engine/rows.ts. While rows are sorted, its flags are the rank of its name. */
const ROW_BYTES = 88, AREA = 8, RANK = 12, RIDES = 16, TIP = 32, CARD_TIP = 48, UNMEASURED_RIDES = 64, CARD_RIDES = 80;
/** Adding this leaves a whole number in the low bits of a double. */
const SHIFTER: f64 = 6755399441055744;

export let count: i32 = 0;
export let noDistance: f64 = 0, pastMaxDistance: f64 = 0;
let windowMs: f64 = 0, leastDistance: f64 = 0, mostDistance: f64 = 0;
/** Each window has a stretch of the index, with a slot for each area, so neighbouring windows seldom collide. */
let slotsPerWindow: i32 = 0;
let capacity: i32 = 0, index: usize = 0, mask: i32 = 0, order: usize = 0, spare: usize = 0;

export function begin(lengthMs: f64, least: f64, most: f64, slots: i32): void {
  windowMs = lengthMs;
  leastDistance = least;
  mostDistance = most;
  slotsPerWindow = slots;
  resize(1024);
}

function resize(rowCount: i32): void {
  capacity = rowCount;
  mask = rowCount * 4 - 1;
  index = ROWS + rowCount * ROW_BYTES;
  order = index + rowCount * 16;
  spare = order + rowCount * 4;
  const pages = i32((spare + rowCount * 4) >>> 16) + 1 - memory.size();
  if (pages > 0 && memory.grow(pages) < 0) unreachable();
  memory.fill(index, 0, rowCount * 16);
  for (let row: usize = ROWS; row < usize(ROWS + count * ROW_BYTES); row += ROW_BYTES) {
    store<u32>(slotOf(load<f64>(row), load<i32>(row, AREA)), row);
  }
}

/** The slot that points to the row, or the empty one where it would go. */
function slotOf(startMs: f64, area: i32): usize {
  const window = i32(reinterpret<i64>(startMs / windowMs + SHIFTER));
  // Stretches that collide do so as a whole, so each row takes steps of a length of its own.
  const step = (window * 0x1e3779b1 ^ area * 0x45ebca6b) >>> 7 | 1;
  let slot = window * slotsPerWindow + area & mask;
  for (let row = load<u32>(index + (slot << 2)); row !== 0; row = load<u32>(index + (slot << 2))) {
    if (load<f64>(row) === startMs && load<i32>(row, AREA) === area) break;
    slot = slot + step & mask;
  }
  return index + (slot << 2);
}

function rowOf(startMs: f64, area: i32): usize {
  const slot = slotOf(startMs, area), row: usize = ROWS + count * ROW_BYTES;
  if (load<u32>(slot) !== 0) return load<u32>(slot);
  store<u32>(slot, row);
  store<f64>(row, startMs);
  store<i32>(row, area, AREA);
  for (let at = row + RIDES; at < row + CARD_RIDES; at += 16) v128.store(at, f64x2.splat(0));
  store<f64>(row, 0, CARD_RIDES);
  if (++count === capacity) resize(capacity * 2);
  return row;
}

function addPair(at: usize, pair: v128): void {
  v128.store(at, f64x2.add(v128.load(at), pair));
}

function pairOf(first: f64, second: f64): v128 {
  return f64x2.replace_lane(f64x2.splat(first), 1, second);
}

export function addTrips(tripCount: i32): void {
  const lengthMs = windowMs, least = leastDistance, most = mostDistance, stride = slotsPerWindow;
  let slots = index, slotMask = mask;
  for (let at: usize = 0; at < usize(tripCount << 3); at += 8) {
    const window = floor<f64>(load<f64>(at, TIMES) / lengthMs), startMs = window * lengthMs;
    const area = load<i32>(at >>> 1, AREAS);
    let row: usize = load<u32>(slots + ((i32(reinterpret<i64>(window + SHIFTER)) * stride + area & slotMask) << 2));
    if (row === 0 || load<f64>(row) !== startMs || load<i32>(row, AREA) !== area) {
      row = rowOf(startMs, area);
      slots = index;
      slotMask = mask;
    }
    const distance = load<f64>(at, DISTANCES), tip = load<f64>(at, TIPS);
    addPair(row + RIDES, pairOf(1, load<f64>(at, FARES)));
    if (distance >= least && distance <= most) {
      // Card or cash is a coin toss, so a product is cheaper than a branch.
      const tipAndDistance = pairOf(tip, distance), byCard = f64(load<i32>(at >>> 1, CARDS));
      addPair(row + TIP, tipAndDistance);
      addPair(row + CARD_TIP, f64x2.mul(tipAndDistance, f64x2.splat(byCard)));
      store<f64>(row, load<f64>(row, CARD_RIDES) + byCard, CARD_RIDES);
    } else {
      addPair(row + TIP, pairOf(tip, 0));
      addPair(row + UNMEASURED_RIDES, pairOf(1, tip));
      if (distance < least) noDistance++;
      if (distance > most) pastMaxDistance++;
    }
  }
}

export function addRows(rowCount: i32): void {
  for (let from: usize = 0; from < usize(rowCount * ROW_BYTES); from += ROW_BYTES) {
    const row = rowOf(load<f64>(from), load<i32>(from, AREA));
    for (let at = RIDES; at < CARD_RIDES; at += 16) addPair(row + at, v128.load(from + at));
    store<f64>(row, load<f64>(row, CARD_RIDES) + load<f64>(from, CARD_RIDES), CARD_RIDES);
  }
}

/** Where the count is of the rows whose key has the same digit as this row's. The index holds the keys by now. */
function digitCountOf(row: u32, shift: u64): usize {
  return DIGIT_COUNTS + (usize(load<u64>(index + (row << 3)) >>> shift & DIGITS - 1) << 2);
}

/** A stable radix sort of `order`. Digits in which no key has a bit are passed over. */
function sortByKeys(usedBits: u64): void {
  for (let shift: u64 = 0; shift < 64 && usedBits >>> shift !== 0; shift += DIGIT_BITS) {
    memory.fill(DIGIT_COUNTS, 0, DIGITS * 4);
    for (let row = 0; row < count; row++) {
      const at = digitCountOf(row, shift);
      store<u32>(at, load<u32>(at) + 1);
    }
    for (let at: usize = DIGIT_COUNTS, next = spare; at < usize(ROWS); at += 4) {
      const size = load<u32>(at) << 2;
      store<u32>(at, next);
      next += size;
    }
    for (let i = 0; i < count; i++) {
      const row = load<u32>(order + (i << 2)), at = digitCountOf(row, shift), to = load<u32>(at);
      store<u32>(to, row);
      store<u32>(at, to + 4);
    }
    const sorted = spare;
    spare = order;
    order = sorted;
  }
}

/** By window and then by rank. Nothing can be added until `clear`. */
export function sort(): void {
  let firstMs: f64 = Infinity, rankBits: u64 = 0, windowBits: u64 = 0;
  for (let i = 0; i < count; i++) {
    const rank = load<u32>(ROWS + i * ROW_BYTES, RANK);
    store<u32>(order + (i << 2), i);
    store<u64>(index + (i << 3), rank);
    rankBits |= rank;
    firstMs = min<f64>(firstMs, load<f64>(ROWS + i * ROW_BYTES));
  }
  sortByKeys(rankBits);
  for (let i = 0; i < count; i++) {
    const window = i64((load<f64>(ROWS + i * ROW_BYTES) - firstMs) / windowMs);
    store<u64>(index + (i << 3), window);
    windowBits |= window;
  }
  sortByKeys(windowBits);
}

/** Copies sorted rows to the start of memory. */
export function copyOut(from: i32, rowCount: i32): void {
  for (let i = 0; i < rowCount; i++) {
    const row = ROWS + load<u32>(order + ((from + i) << 2)) * ROW_BYTES, to = i * ROW_BYTES;
    for (let at = 0; at < CARD_RIDES; at += 16) v128.store(to + at, v128.load(row + at));
    store<f64>(to, load<f64>(row, CARD_RIDES), CARD_RIDES);
  }
}

export function clear(): void {
  count = 0;
  memory.fill(index, 0, capacity * 16);
}
