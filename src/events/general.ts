/** The general decoder: one line of any valid form to one event. It defines what the fast decoder must give. */
import { splitCells } from "./cells.ts";
import { type ColumnNames, RIDE_KEYS } from "./columns.ts";
import type { Layout } from "./layout.ts";
import { MAX_JSON_DEPTH } from "./limits.ts";
import { quoted } from "./lines.ts";
import { hasAmbiguousComma, isAbsent, MAX_MAGNITUDE, parseDecimal, toDegrees, toUnits } from "./number.ts";
import { Role } from "./roles.ts";
import { type DateOrder, dateOrderOf, parseTimestamp, type Timestamp } from "./time.ts";

export interface Event extends Timestamp {
  ids: [medallion: string, license: string, vendor: string];
  /** In thousandths of the input's unit. */
  distance: number;
  fareCents: number;
  tipCents: number;
  payment: string;
  zone: string;
  zoneElsewhere: string;
  longitude: number;
  latitude: number;
}

/** Why a line is malformed. It is returned, not thrown, so that a flood of bad lines stays cheap. */
export type Fault = string;

/** Sets the part of `event` that `role` names. */
export function assign(event: Event, role: Role, text: string, layout: Layout): Fault | undefined {
  if (role === Role.Ignored) return;
  if (role > Role.PickupTime && isAbsent(text)) return;
  if (text === "") return "is missing";
  if (role <= Role.Vendor) event.ids[role - Role.Medallion] = text;
  else if (role === Role.Payment) event.payment = text;
  else if (role === Role.Zone) event.zone = text;
  else if (role === Role.ZoneElsewhere) event.zoneElsewhere = text;
  else if (role === Role.PickupTime) {
    const timestamp = parseTimestamp(text, layout.dateOrder);
    if (!timestamp) return timeFault(text, layout.dateOrder);
    event.timeMs = timestamp.timeMs;
    event.local = timestamp.local;
  } else {
    const decimal = parseDecimal(text);
    if (!decimal) return `is ${quoted(text)}, not a number`;
    if (role === Role.Longitude) event.longitude = toDegrees(decimal);
    else if (role === Role.Latitude) event.latitude = toDegrees(decimal);
    else if (role !== Role.OtherNumber) {
      if (Number(decimal.whole) >= MAX_MAGNITUDE) return `is ${quoted(text)}, past the limit of ${MAX_MAGNITUDE}`;
      if (layout.delimiter !== ";" && hasAmbiguousComma(text)) {
        return `is ${quoted(text)}, where the comma could mark thousands or decimals. Write it with no comma`;
      }
      if (role === Role.Distance) event.distance = toUnits(decimal, 3);
      else event[role === Role.Tip ? "tipCents" : "fareCents"] = toUnits(decimal, 2);
    }
  }
}

function timeFault(text: string, order: DateOrder | undefined): Fault {
  return !order && dateOrderOf(text) === "ambiguous"
    ? `is ${quoted(text)}, where day and month could be either way round. Set --date-order to mdy or dmy`
    : `is ${quoted(text)}, not a time such as 2013-01-13 10:04:27`;
}

export function blankEvent(): Event {
  // deno-fmt-ignore
  return {
    timeMs: NaN, local: false, ids: ["", "", ""], distance: 0, fareCents: 0, tipCents: 0,
    payment: "", zone: "", zoneElsewhere: "", longitude: NaN, latitude: NaN,
  };
}

/** A row's cells, one for each column that has a name. */
export function parseCells(line: string, layout: Layout): string[] | Fault {
  if (layout.fault) return layout.fault;
  const cells = splitCells(line, layout.delimiter);
  if (!cells) return "a quote is not closed, or has text after it";
  const { names } = layout;
  const fits = cells.length <= names.length
    ? names.slice(cells.length).every((name) => name === "")
    : cells.slice(names.length).every((cell) => cell === "");
  if (fits) return cells;
  const expected = `${layout.kind === "rides" ? "a JSON object or " : ""}a row of ${names.length} cells`;
  return `expected ${expected}, found ${cells.length} ${cells.length === 1 ? "cell" : "cells"}`;
}

function nestsTooDeep(json: string): boolean {
  let depth = 0;
  for (let at = 0, inString = false; at < json.length && depth <= MAX_JSON_DEPTH; at++) {
    const character = json[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === "\\" ? 1 : 0;
    else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
  }
  return depth > MAX_JSON_DEPTH;
}

/** A JSON object whose numbers are kept as written, so that long ids stay distinct and amounts round as in CSV. */
export function parseObject(line: string): Record<string, unknown> | Fault {
  if (/.[[{]/s.test(line) && nestsTooDeep(line)) {
    return `the JSON nests deeper than the limit of ${MAX_JSON_DEPTH} levels`;
  }
  try {
    const keepSource = (_key: string, value: unknown, context?: { source: string }): unknown =>
      typeof value === "number" ? context!.source : value;
    return JSON.parse(line, keepSource);
  } catch (error) {
    return `invalid JSON: ${(error as SyntaxError).message.slice(0, 200)}`;
  }
}

export function isJsonLine(line: string): boolean {
  return /^\s*\{/.test(line);
}

/** A line's values, by Curbside's names for their columns, each with the name that the line has for it. */
export type Fields = Map<string, { name: string; value: unknown }>;

export function parseFields(line: string, layout: Layout, naming: ColumnNames): Fields | Fault {
  const isJson = isJsonLine(line), fields: Fields = new Map();
  if (isJson && layout.kind === "trips" && layout.names.length > 0) return "the file is CSV, but this line is JSON";
  const parsed = isJson ? parseObject(line.trim()) : parseCells(line, layout);
  if (typeof parsed === "string") return parsed;
  const names = isJson ? Object.keys(parsed) : layout.names, values = Object.values(parsed);
  for (const { column, text } of layout.constants) fields.set(column, { name: column, value: text });
  (isJson ? naming.columnsOf(names) : layout.columns).forEach((column, i) => {
    if (column !== "") fields.set(column, { name: names[i], value: values[i] });
  });
  return isJson && layout.kind === "fares" && !fields.has("fare_amount") ? "it has no fare_amount" : fields;
}

/** A field as text, which is empty if it is absent, null, or no text at all. */
export function textOf(fields: Fields, column: string): string {
  const value = fields.get(column)?.value;
  return typeof value === "string" ? value.trim() : "";
}

const JSON_KEYS = new Map(Object.entries(RIDE_KEYS).map(([key, column]) => [column, key]));

export function parseEvent(line: string, layout: Layout, naming: ColumnNames): Event | Fault {
  if (isJsonLine(line)) {
    const event = blankEvent(), fields = parseFields(line, layout, naming);
    if (typeof fields === "string") return fields;
    for (const [column, role] of naming.rolesFor(layout.kind)) {
      const { name = JSON_KEYS.get(column) ?? column, value } = fields.get(column) ?? {};
      const isText = typeof (value ?? "") === "string";
      const fault = isText ? assign(event, role, textOf(fields, column), layout) : "is not text or a number";
      if (fault) return `${name} ${fault}`;
    }
    return event;
  }
  const cells = parseCells(line, layout);
  return typeof cells === "string" ? cells : eventOfCells(cells, layout);
}

export function eventOfCells(cells: string[], layout: Layout): Event | Fault {
  const event = blankEvent();
  for (let i = 0; i < layout.roles.length; i++) {
    const fault = assign(event, layout.roles[i], cells[i], layout);
    if (fault) return `${layout.names[i]} ${fault}`;
  }
  for (const { column, role, text } of layout.constants) {
    const fault = assign(event, role, text, layout);
    if (fault) return `the folder's ${column} ${fault}`;
  }
  return event;
}
