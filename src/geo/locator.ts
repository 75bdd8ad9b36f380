/**
 * From a point to its neighborhood, exactly.
 *
 * A record holds a point if its rings wind round it, as counted by the edges that a ray to the east crosses. In front
 * of that test stands a tree of grids, filled as points come. A cell that no border touches holds its answer. Any other
 * holds a list of the few edges that touch it, and becomes a grid of its own once that list has cost enough time.
 */
import Flatbush from "flatbush";
import type { Areas } from "./areas.ts";

/** A grid has 2^BITS cells a side. */
const BITS = 3, LEVELS = 9;
const MASK = (1 << BITS) - 1, GRID_CELLS = 1 << 2 * BITS;
/** The map is measured in steps: the side of a cell at the last level. */
const STEPS = 1 << BITS * LEVELS, TOP_SHIFT = BITS * (LEVELS - 1);
/** Cells are taken to be this much larger. It is far more than any rounding error, so none can change an answer. */
const MARGIN_DEGREES = 1e-9;
/** A cell is split once this many words of its list have been read. */
const SPLIT_WORK = 1024;
/** When the tree outgrows this, beside what one path through it may need, it starts afresh. */
const TREE_WORDS = 1 << 20;

// All lives in one array of words:
//   a cell:  0 if not filled yet | the place of a grid | ~(name << 1) | ~(the place of a list << 1 | 1)
//   a grid:  its cells, row by row. The word before them is the place of the list that they are filled from
//   a list:  work so far, the place of its end, then for each record: record, winding, edge count, edges…
// An edge is the place of its first point in `coordinates`.
const TOP_GRID = 1, LIST_HEAD = 2, RECORD_HEAD = 3;

function placeInGrid(column: number, row: number, shift: number): number {
  return (row >> shift & MASK) << BITS | column >> shift & MASK;
}

/**
 * What an edge adds to the winding number of (x, y): its crossing of the ray, less a term for each end that lies east of
 * `middleX`. Round a ring these terms cancel. Their use is that an edge which misses a cell then adds the same to every
 * point in it, so that a list needs just one number for all such edges.
 */
function turn(coordinates: Float64Array, edge: number, x: number, y: number, middleX: number): number {
  const ax = coordinates[edge], ay = coordinates[edge + 1], bx = coordinates[edge + 2], by = coordinates[edge + 3];
  const ends = (bx > middleX && y >= by ? 1 : 0) - (ax > middleX && y >= ay ? 1 : 0);
  if (y >= ay === y >= by) return ends;
  // Always measured from the southern end, so that two records round alike on the border that they share.
  if (ay < by) return x < ax + (y - ay) / (by - ay) * (bx - ax) ? ends + 1 : ends;
  return x < bx + (y - by) / (ay - by) * (ax - bx) ? ends - 1 : ends;
}

/** Whether the edge meets the square that reaches `reach` each way from (x, y). */
function touches(coordinates: Float64Array, edge: number, x: number, y: number, reach: number): boolean {
  const ax = coordinates[edge] - x, ay = coordinates[edge + 1] - y;
  const bx = coordinates[edge + 2] - x, by = coordinates[edge + 3] - y;
  const width = Math.abs(bx - ax), height = Math.abs(by - ay);
  // The gaps along x, along y and across the edge. All three are worked out each time, which spares recompilations.
  const gapX = Math.abs(ax + bx) - width - 2 * reach, gapY = Math.abs(ay + by) - height - 2 * reach;
  const gapAcross = Math.abs(ax * (by - ay) - ay * (bx - ax)) - reach * (width + height);
  return (+(gapX <= 0) & +(gapY <= 0) & +(gapAcross <= 0)) === 1;
}

/** The sum of `turn` over the edges in words `from` up to `to`. */
function turns(
  words: Int32Array,
  from: number,
  to: number,
  xy: Float64Array,
  x: number,
  y: number,
  middleX: number,
): number {
  let sum = 0;
  for (let at = from; at < to; at++) sum += turn(xy, words[at], x, y, middleX);
  return sum;
}

/** Copies the edges that touch a square to `out`, and gives the place after them. */
function keepTouching(
  words: Int32Array,
  from: number,
  to: number,
  out: number,
  xy: Float64Array,
  x: number,
  y: number,
  reach: number,
): number {
  for (let at = from; at < to; at++) {
    words[out] = words[at];
    out += +touches(xy, words[at], x, y, reach);
  }
  return out;
}

export class Locator {
  readonly #areas: Areas;
  readonly #index: Flatbush;
  readonly #west: number;
  readonly #south: number;
  readonly #stepsPerDegree: number;
  readonly #words: Int32Array;
  #free = TOP_GRID + GRID_CELLS;

  constructor(areas: Areas) {
    this.#areas = areas;
    const { minX, minY, maxX, maxY } = this.#index = Flatbush.from(areas.index);
    this.#west = minX - MARGIN_DEGREES;
    this.#south = minY - MARGIN_DEGREES;
    this.#stepsPerDegree = STEPS / (Math.max(maxX - minX, maxY - minY) + 2 * MARGIN_DEGREES);
    const longestList = LIST_HEAD + RECORD_HEAD * areas.recordName.length + areas.coordinates.length / 2;
    // Pages that are never written take no memory.
    this.#words = new Int32Array(TREE_WORDS + (LEVELS + 1) * (longestList + GRID_CELLS + 1));
  }

  /** An index into the map's `names`: 0 for a point in no polygon, or for NaN. */
  locate(longitude: number, latitude: number): number {
    const east = (longitude - this.#west) * this.#stepsPerDegree;
    const north = (latitude - this.#south) * this.#stepsPerDegree;
    if (!(east >= 0 && east < STEPS && north >= 0 && north < STEPS)) return 0;
    const words = this.#words, column = east | 0, row = north | 0;
    let cell = TOP_GRID;
    for (let shift = TOP_SHIFT; cell > 0; shift -= BITS) cell = words[cell + placeInGrid(column, row, shift)];
    // The rest is apart, so that this much is inlined and the caller need not box its numbers.
    return cell & 1 ? ~cell >> 1 : this.#resolve(column, row, longitude, latitude);
  }

  /** Goes down the tree again, filling and splitting cells as needed. */
  #resolve(column: number, row: number, x: number, y: number): number {
    const words = this.#words;
    if (this.#free > TREE_WORDS) words.fill(0, TOP_GRID, this.#free = TOP_GRID + GRID_CELLS);
    for (let grid = TOP_GRID, shift = TOP_SHIFT;; shift -= BITS) {
      const place = grid + placeInGrid(column, row, shift);
      const cell = words[place] ||= this.#fill(grid, column, row, shift);
      if (cell < 0) {
        if (cell & 1) return ~cell >> 1;
        const list = ~cell >> 1;
        if (shift === 0 || (words[list] += words[list + 1] - list) < SPLIT_WORK) {
          return this.#search(list, x, y, this.#middle(this.#west, column, shift));
        }
        words[this.#free] = list;
        words[place] = this.#free + 1;
        words.fill(0, this.#free + 1, this.#free += 1 + GRID_CELLS);
      }
      grid = words[place];
    }
  }

  /** The middle of the cell, 2^shift steps wide, that holds a step. */
  #middle(origin: number, step: number, shift: number): number {
    return origin + ((step >> shift) + 0.5) * (1 << shift) / this.#stepsPerDegree;
  }

  #search(list: number, x: number, y: number, middleX: number): number {
    const words = this.#words, { coordinates, recordName } = this.#areas;
    for (let at = list + LIST_HEAD, end = words[list + 1]; at < end;) {
      const record = words[at], edgesEnd = at + RECORD_HEAD + words[at + 2];
      if (words[at + 1] + turns(words, at + RECORD_HEAD, edgesEnd, coordinates, x, y, middleX) !== 0) {
        return recordName[record];
      }
      at = edgesEnd;
    }
    return 0;
  }

  /** A list of every edge of the records whose boxes meet a square. */
  #listCandidates(x: number, y: number, reach: number): number {
    const words = this.#words, { ringStarts, recordFrom, recordTo } = this.#areas, list = this.#free;
    let at = list + LIST_HEAD;
    for (const record of this.#index.search(x - reach, y - reach, x + reach, y + reach).sort((a, b) => a - b)) {
      const head = at;
      at += RECORD_HEAD;
      for (let ring = recordFrom[record]; ring < recordTo[record]; ring++) {
        for (let edge = ringStarts[ring], end = ringStarts[ring + 1] - 2; edge < end; edge += 2) words[at++] = edge;
      }
      words.set([record, 0, at - head - RECORD_HEAD], head);
    }
    words[list + 1] = at;
    return list;
  }

  /** Narrows the grid's list to one of its cells, and gives that cell's word. */
  #fill(grid: number, column: number, row: number, shift: number): number {
    const words = this.#words, { coordinates, recordName } = this.#areas;
    const x = this.#middle(this.#west, column, shift), y = this.#middle(this.#south, row, shift);
    const gridX = this.#middle(this.#west, column, shift + BITS);
    const reach = (1 << shift) / this.#stepsPerDegree / 2 + MARGIN_DEGREES;
    // A list of candidates is narrowed in place: writing never overtakes reading.
    const source = grid === TOP_GRID ? this.#listCandidates(x, y, reach) : words[grid - 1];
    const list = this.#free, first = list + LIST_HEAD;
    let out = first;
    for (let at = source + LIST_HEAD, end = words[source + 1]; at < end;) {
      const record = words[at], edgesEnd = at + RECORD_HEAD + words[at + 2];
      const edges = at + RECORD_HEAD, kept = out + RECORD_HEAD;
      let winding = words[at + 1] + turns(words, edges, edgesEnd, coordinates, x, y, gridX);
      const count = keepTouching(words, edges, edgesEnd, kept, coordinates, x, y, reach) - kept;
      winding -= turns(words, kept, kept + count, coordinates, x, y, x);
      at = edgesEnd;
      if (count === 0 && winding === 0) continue;
      if (count === 0 && out === first) return ~(recordName[record] << 1);
      words[out] = record;
      words[out + 1] = winding;
      words[out + 2] = count;
      out += RECORD_HEAD + count;
      if (count === 0) break;
    }
    if (out === first) return ~0;
    words[list] = 0;
    this.#free = words[list + 1] = out;
    return ~(list << 1 | 1);
  }
}
