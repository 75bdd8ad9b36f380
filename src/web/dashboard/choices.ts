/** What the reader has chosen to see. It lives in the address, so that a view can be shared or reloaded. */
import type { Range } from "../../store/ranges.ts";
import type { StatusView } from "../views.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "./format.ts";
import { type Measure, MEASURE_NAMES } from "./measures.ts";

export interface Choices {
  measure: Measure;
  minRides: number;
  /** Infinity for all the time that there is. Unless set, it suits the store. */
  spanMs?: number;
  /** Unless set, the range follows the live edge. */
  endMs?: number;
  area?: string;
}

export const MIN_RIDES = [1, 5, 10, 30, 100, 1000];
const SPANS_MS = [15 * MINUTE_MS, HOUR_MS, 6 * HOUR_MS, DAY_MS, 7 * DAY_MS, 30 * DAY_MS, Infinity];
const YEAR_9999_MS = Date.UTC(9999, 0);

export function readChoices(): Choices {
  const query = new URLSearchParams(location.search);
  const number = (name: keyof Choices): number => Number(query.get(name) ?? NaN);
  return {
    measure: MEASURE_NAMES.find((name) => name === query.get("measure")) ?? "tip_per_mile",
    minRides: MIN_RIDES.find((rides) => rides === number("minRides")) ?? 10,
    spanMs: number("spanMs") || undefined,
    endMs: Math.abs(number("endMs")) < YEAR_9999_MS ? number("endMs") : undefined,
    area: query.get("area") || undefined,
  };
}

export function saveChoices(choices: Choices): void {
  const given = Object.entries(choices).filter(([, value]) => value !== undefined);
  history.replaceState(null, "", `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`);
}

export function spansFor({ identity: { windowMs } }: StatusView): number[] {
  return [windowMs, ...SPANS_MS.filter((spanMs) => spanMs > windowMs)];
}

export function spanOf(choices: Choices, status: StatusView): number {
  const spans = spansFor(status), { kind, windowMs } = status.identity;
  return spans.find((spanMs) => spanMs === choices.spanMs) ??
    (kind === "files" ? Infinity : spans.find((spanMs) => spanMs >= 24 * windowMs)!);
}

/** Undefined while the store has no rows. */
export function rangeOf(choices: Choices, status: StatusView): Range | undefined {
  const { extent } = status, spanMs = spanOf(choices, status);
  if (!extent) return undefined;
  if (spanMs === Infinity) return { fromMs: extent.fromMs, toMs: extent.toMs };
  const toMs = choices.endMs ?? extent.edgeMs;
  return { fromMs: Math.max(toMs - spanMs, toMs > extent.fromMs ? extent.fromMs : -Infinity), toMs };
}
