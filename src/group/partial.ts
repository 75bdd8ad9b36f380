/** One partition's sums for one window. A row of the table is the sum of all partitions' partials. */
import { addTo, type Row, SUM_FIELDS, type Sums } from "../rows/row.ts";

/** By neighborhood. */
export type WindowSums = Map<string, Sums>;

export interface Partial {
  partition: number;
  windowEndMs: number;
  sums: WindowSums;
}

/** JSON: for each neighborhood, a list of its name and its `SUM_FIELDS`, of which format 1 has the first six. */
export function encodeSums(sums: WindowSums): string {
  return JSON.stringify([...sums].map(([name, values]) => [name, ...SUM_FIELDS.map((field) => values[field])]));
}

export function decodeSums(text: string): WindowSums {
  const entries: [string, ...number[]][] = JSON.parse(text);
  const sumsOf = (values: number[]): Sums =>
    Object.fromEntries(SUM_FIELDS.map((field, i) => [field, values[i] ?? 0])) as Sums;
  return new Map(entries.map(([name, ...values]) => [name, sumsOf(values)]));
}

/**
 * Takes from another version of the same partial each neighborhood in which it has more rides. So the order in which
 * versions come does not matter, and an old one changes nothing. Returns the names that were taken.
 */
export function raise(sums: WindowSums, other: WindowSums): string[] {
  const names = [...other.keys()].filter((name) => other.get(name)!.rides > (sums.get(name)?.rides ?? 0));
  for (const name of names) sums.set(name, other.get(name)!);
  return names;
}

export function ridesIn(sums: WindowSums): number {
  return sums.values().reduce((sum, { rides }) => sum + rides, 0);
}

/** Adds up different partitions' partials of one window. */
export function totalRows(partials: Iterable<WindowSums>, windowEndMs: number, windowMs: number): Row[] {
  const rows = new Map<string, Row>();
  for (const partial of partials) {
    for (const [neighborhood, sums] of partial) {
      const row = rows.get(neighborhood);
      if (!row) rows.set(neighborhood, { ...sums, neighborhood, windowStartMs: windowEndMs - windowMs, windowEndMs });
      else addTo(row, sums);
    }
  }
  return [...rows.values()];
}
