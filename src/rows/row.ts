/**
 * A row is the sums of one neighborhood and window. This file has its figures, `grouping.ts` regroups rows by the
 * periods of `calendar.ts`, and `ranking.ts` says which areas can be ranked.
 */
import { formatTime } from "../events/types.ts";

/**
 * Whole numbers, so that no total depends on the order of adding. `rides` only ever grows, so it also serves as a row's
 * version. The distances and the card sums are those of measured trips. The last three came with format 2, and a row
 * of format 1 has them at 0, which keeps its figures. The order is part of the stored formats.
 */
export const SUM_FIELDS = [
  "rides",
  "fareCents",
  "tipCents",
  "distanceMillimiles",
  "cardTipCents",
  "cardDistanceMillimiles",
  "unmeasuredRides",
  "unmeasuredTipCents",
  "measuredCardRides",
] as const;

export type Sums = Record<typeof SUM_FIELDS[number], number>;

/** Adds `more` to `total`, and returns that. */
export function addTo<T extends Sums>(total: T, more: Sums): T {
  // Spelled out, since a loop over the names is several times slower.
  total.rides += more.rides;
  total.fareCents += more.fareCents;
  total.tipCents += more.tipCents;
  total.distanceMillimiles += more.distanceMillimiles;
  total.cardTipCents += more.cardTipCents;
  total.cardDistanceMillimiles += more.cardDistanceMillimiles;
  total.unmeasuredRides += more.unmeasuredRides;
  total.unmeasuredTipCents += more.unmeasuredTipCents;
  total.measuredCardRides += more.measuredCardRides;
  return total;
}

export interface Row extends Sums {
  neighborhood: string;
  windowStartMs: number;
  windowEndMs: number;
}

/** Sums in dollars and miles, with their ratios, under the public column names. */
export interface Figures {
  number_of_rides: number;
  total_fare_amount: number;
  total_tip_amount: number;
  total_distance_miles: number;
  average_fare_amount: number;
  average_tip_amount: number;
  tip_per_mile: number | null;
  card_tip_per_mile: number | null;
  measured_rides: number;
  measured_card_rides: number;
  measured_tip_amount: number;
}

export interface PublicRow extends Figures {
  neighborhood: string;
  window_start: string;
  window_end: string;
}

function dollarsPerMile(cents: number, millimiles: number): number | null {
  return millimiles > 0 ? cents * 10 / millimiles : null;
}

export function figuresOf(sums: Sums): Figures {
  const measuredTipCents = sums.tipCents - sums.unmeasuredTipCents;
  return {
    number_of_rides: sums.rides,
    total_fare_amount: sums.fareCents / 100,
    total_tip_amount: sums.tipCents / 100,
    total_distance_miles: sums.distanceMillimiles / 1000,
    average_fare_amount: sums.fareCents / (100 * sums.rides),
    average_tip_amount: sums.tipCents / (100 * sums.rides),
    tip_per_mile: dollarsPerMile(measuredTipCents, sums.distanceMillimiles),
    card_tip_per_mile: dollarsPerMile(sums.cardTipCents, sums.cardDistanceMillimiles),
    measured_rides: sums.rides - sums.unmeasuredRides,
    measured_card_rides: sums.measuredCardRides,
    measured_tip_amount: measuredTipCents / 100,
  };
}

/** The columns between a row's name and its figures. Rows with the same times have the same labels. */
export interface Labels {
  columns: string[];
  of(row: Pick<Row, "windowStartMs" | "windowEndMs">): (string | number)[];
}

export const WINDOW_LABELS: Labels = {
  columns: ["window_start", "window_end"],
  of: ({ windowStartMs, windowEndMs }) => [formatTime(windowStartMs), formatTime(windowEndMs)],
};

/** A row as JSON has it. */
export function labelled(row: Row, labels: Labels): object {
  const cells = labels.of(row).map((cell, i) => [labels.columns[i], cell]);
  return { neighborhood: row.neighborhood, ...Object.fromEntries(cells), ...figuresOf(row) };
}

export function publicRow(row: Row): PublicRow {
  return labelled(row, WINDOW_LABELS) as PublicRow;
}
