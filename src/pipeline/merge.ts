/** Adds up rows that come from several threads, each lot already in the order of the output. */
import { readRow, ROW, type RowShape } from "../engine/rows.ts";
import { byCodePoints } from "../events/areas.ts";
import { addTo, type Row } from "../row.ts";

/** Gives rows in the order of the output, and then undefined. */
export type RowSource = () => Row | undefined;

function rowsIn(shape: RowShape, floats: Float64Array): RowSource {
  const ints = new Int32Array(floats.buffer, floats.byteOffset, floats.length * 2),
    count = floats.length / ROW.ROW_FLOATS;
  let next = 0;
  return () => next < count ? readRow(shape, floats, ints, next++) : undefined;
}

export function compareRows(a: Row, b: Row): number {
  return a.windowStartMs - b.windowStartMs || byCodePoints(a.neighborhood, b.neighborhood);
}

/** Rows of the same window and neighborhood become one. Lots are merged two at a time, as in a tournament. */
export function merged(shape: RowShape, lots: Float64Array[]): RowSource {
  if (lots.length < 2) return rowsIn(shape, lots[0] ?? new Float64Array());
  const left = merged(shape, lots.slice(0, lots.length >> 1)), right = merged(shape, lots.slice(lots.length >> 1));
  let a = left(), b = right();
  return () => {
    const order = a && b ? compareRows(a, b) : a ? -1 : 1, row = order < 0 ? a : order > 0 ? b : addTo(a!, b!);
    if (order <= 0) a = left();
    if (order >= 0) b = right();
    return row;
  };
}
