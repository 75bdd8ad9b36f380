/** What the reader has chosen to see. It lives in the address, so that a view can be shared or reloaded. */
import { type Measure, MIN_RIDES_STEPS } from "../../rows/ranking.ts";
import type { Range } from "../../store/ranges.ts";
import { formatCells, parseCells } from "../cells.ts";
import type { StatusView } from "../views.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "./format.ts";
import { MEASURE_NAMES } from "./measures.ts";
import { fromWallMs, toWallMs } from "./zone.ts";

export interface Choices {
  measure: Measure;
  /** Unless set, it grows with the number of trips. */
  minRides?: number;
  /** Infinity for all the time that there is. Unless set, it suits the store. */
  spanMs?: number;
  /** Unless set, the range follows the live edge. */
  endMs?: number;
  area?: string;
  /** Hours of the week, as `formatCells` writes them. Unless set, all count. */
  cells?: string;
}

/** The span of a file run's trips, without those of stray dates. */
export const MAIN_SPAN = 0;
const SPANS_MS = [15 * MINUTE_MS, HOUR_MS, 6 * HOUR_MS, DAY_MS, 7 * DAY_MS, 30 * DAY_MS, Infinity];
const YEAR_9999_MS = Date.UTC(9999, 0);

export function readChoices(): Choices {
  const query = new URLSearchParams(location.search);
  const number = (name: keyof Choices): number => Number(query.get(name) ?? NaN);
  return {
    measure: MEASURE_NAMES.find((name) => name === query.get("measure")) ?? "tip_per_mile",
    minRides: MIN_RIDES_STEPS.find((rides) => rides === number("minRides")),
    spanMs: number("spanMs") || undefined,
    endMs: Math.abs(number("endMs")) < YEAR_9999_MS ? number("endMs") : undefined,
    area: query.get("area") || undefined,
    cells: formatCells(cellsOf({ cells: query.get("cells") ?? undefined })),
  };
}

export function cellsOf({ cells }: Pick<Choices, "cells">): Set<number> {
  try {
    return parseCells(cells ?? "");
  } catch {
    return new Set();
  }
}

export function saveChoices(choices: Choices): void {
  const given = Object.entries(choices).filter(([, value]) => value !== undefined);
  history.replaceState(null, "", `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`);
}

export function spansFor({ identity: { windowMs }, main }: StatusView): number[] {
  return [windowMs, ...SPANS_MS.filter((spanMs) => spanMs > windowMs), ...main?.outsideRides ? [MAIN_SPAN] : []];
}

export function spanOf(choices: Choices, status: StatusView): number {
  const spans = spansFor(status), { kind, windowMs } = status.identity;
  return spans.find((spanMs) => spanMs === choices.spanMs) ??
    (kind === "files" ? spans.at(-1)! : spans.find((spanMs) => spanMs >= 24 * windowMs)!);
}

/** Days are moved by the calendar, so that midnight stays midnight when the clocks change. */
export function shifted(timeMs: number, byMs: number): number {
  return byMs % DAY_MS === 0 ? fromWallMs(toWallMs(timeMs) + byMs) : timeMs + byMs;
}

/** Where "the latest" ends. */
export function edgeOf({ main, extent }: StatusView): number {
  return main?.toMs ?? extent!.edgeMs;
}

/** Undefined while the store has no rows. */
export function rangeOf(choices: Choices, status: StatusView): Range | undefined {
  const { extent, main } = status, spanMs = spanOf(choices, status);
  if (!extent) return undefined;
  if (spanMs === Infinity || spanMs === MAIN_SPAN) return spanMs === MAIN_SPAN ? main! : extent;
  const toMs = choices.endMs ?? edgeOf(status);
  return { fromMs: Math.max(shifted(toMs, -spanMs), toMs > extent.fromMs ? extent.fromMs : -Infinity), toMs };
}
