import { formatTime } from "../events/types.ts";
import { figuresOf, type Row } from "../row.ts";

export const CSV_HEADER = "neighborhood,window_start,window_end,number_of_rides,total_fare_amount,total_tip_amount," +
  "total_distance_miles,average_fare_amount,average_tip_amount,tip_per_mile,card_tip_per_mile\n";

/** A leading apostrophe keeps a spreadsheet from running a name as a formula. */
function textCell(text: string): string {
  const inert = /^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function ratio(value: number | null): string {
  return value === null ? "" : (Math.abs(value) < 0.00005 ? 0 : value).toFixed(4);
}

/** Rows come window by window, and formatting times costs more than all the rest. */
let window = { startMs: NaN, endMs: NaN, cells: "" };

/** All cells after the name. */
export function csvFigures(row: Row): string {
  const { windowStartMs: startMs, windowEndMs: endMs } = row;
  if (startMs !== window.startMs || endMs !== window.endMs) {
    window = { startMs, endMs, cells: `${formatTime(startMs)},${formatTime(endMs)}` };
  }
  const figures = figuresOf(row);
  return `${window.cells},${row.rides},${figures.total_fare_amount.toFixed(2)},${
    figures.total_tip_amount.toFixed(2)
  },` +
    `${figures.total_distance_miles.toFixed(3)},${ratio(figures.average_fare_amount)},` +
    `${ratio(figures.average_tip_amount)},${ratio(figures.tip_per_mile)},${ratio(figures.card_tip_per_mile)}`;
}

export function csvLine(row: Row): string {
  return `${textCell(row.neighborhood)},${csvFigures(row)}\n`;
}
