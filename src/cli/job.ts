/** What `process` and `run` share: the flags that define the job, and its map and store. */
import { ColumnNames, ownNames } from "../events/columns.ts";
import type { DecodeSettings } from "../events/decoder.ts";
import { DEFAULT_CARD_VALUES } from "../events/meanings.ts";
import type { Areas } from "../geo/areas.ts";
import { temporaryFolder } from "../io/temporary.ts";
import { BYS } from "../periods/grouping.ts";
import type { Identity } from "../store/identity.ts";
import type { Store } from "../store/store.ts";
import { log } from "../telemetry/log.ts";
import type { Flags, Settings } from "./command.ts";
import { decimal, durationMs, oneOf, sizeBytes, text, timeZone, wholeNumber } from "../values.ts";

export const DEFAULT_STATE = "./curbside-state";

/** For the commands that only read a store. */
export const storeFlags = {
  state: { value: "DIR", parse: text, default: DEFAULT_STATE, help: "The embedded store" },
} satisfies Flags;

export const byFlag = {
  value: "PERIOD",
  parse: oneOf(...BYS),
  help: "Regroup the rows: total, day, week, month, hour-of-day or weekday, in the calendar of --time-zone",
};

function windowMs(value: string): number {
  const lengthMs = durationMs(value);
  if (lengthMs === 0 || lengthMs % 1000 !== 0) throw new Error("a window is one or more whole seconds");
  return lengthMs;
}

function stateBytes(value: string): number {
  const bytes = sizeBytes(value);
  if (bytes < 1024) throw new Error("expected a size with a unit, such as 256MiB; the least is 1KiB");
  return bytes;
}

function maxDistanceMiles(value: string): number {
  if (/^off$/i.test(value)) return Infinity;
  if (/^[\d.]+$/.test(value) && decimal(value) >= 0.001) return Number(value);
  throw new Error("expected a number of miles above 0, or off");
}

function cardValues(value: string): string[] {
  const values = value.split(",").map((part) => part.trim());
  if (values.includes("")) throw new Error("expected payment types with commas between, such as VISA,AMEX");
  return values;
}

export const jobFlags = {
  "neighborhood-file-url": {
    short: "n",
    value: "URL",
    parse: text,
    help:
      "Path or URL of a map: a shapefile or a zip of one, GeoJSON, GeoPackage, TopoJSON, KML, GeoParquet or CSV. Without it, the built-in New York map",
  },
  layer: { value: "NAME", parse: text, help: "Which layer of the map to use, if it has several" },
  "map-crs": {
    value: "CODE",
    parse: text,
    help: "The map's projection, such as EPSG:2263, in place of what its file says",
  },
  "name-field": {
    value: "FIELD",
    parse: text,
    help: "The attribute that names an area; A,B joins two. Detected unless set",
  },
  "id-field": {
    value: "FIELD",
    parse: text,
    help: "The attribute that holds the ids of zones. Detected for New York's zones and Chicago's areas",
  },
  "group-by": {
    value: "END",
    parse: oneOf("pickup", "dropoff"),
    default: "pickup",
    help: "Which end of the trip gives the neighborhood: pickup or dropoff",
  },
  "window-interval": { value: "DURATION", parse: windowMs, default: "1 hour", help: "The length of a window" },
  "time-zone": {
    value: "ZONE",
    parse: timeZone,
    default: "UTC",
    help: "The zone of timestamps that carry no offset, of --by and of the dashboard",
  },
  "date-order": {
    value: "ORDER",
    parse: oneOf("mdy", "dmy"),
    help: "How to read dates such as 01/02/2013: mdy or dmy. Detected where a file shows it",
  },
  columns: {
    value: "COLUMN=NAME,…",
    parse: ownNames,
    help: "Your own names for columns and keys, as in tip_amount=gratuity. An empty name does without the column",
  },
  "distance-unit": {
    value: "UNIT",
    parse: oneOf("mi", "km", "m"),
    default: "mi",
    help: "The unit of the input's distances: mi, km or m. Rows are in miles",
  },
  "card-values": {
    value: "A,B",
    parse: cardValues,
    default: DEFAULT_CARD_VALUES.join(),
    help: "The payment types that are cards, in any letter case",
  },
  "max-distance": {
    value: "MILES",
    parse: maxDistanceMiles,
    default: "200",
    help: "Only trips above 0 miles and up to this count in distances and tips per mile. With off, all do",
  },
  "max-state": { value: "SIZE", parse: stateBytes, default: "256MiB", help: "Budget for join and window state" },
  "max-rejects": {
    value: "N",
    parse: wholeNumber(0),
    default: "10000",
    help: "How many rejects of each reason the store keeps. Their counts stay exact",
  },
} satisfies Flags;

export type JobSettings = Settings<typeof jobFlags>;

/** How the input is read. Without a map, it can be opened but not placed. */
export function inputSettings(settings: JobSettings, areas?: Areas): Omit<DecodeSettings, "maxMalformed"> {
  return {
    groupBy: settings["group-by"],
    timeZone: settings["time-zone"],
    dateOrder: settings["date-order"],
    ownNames: settings.columns,
    distanceUnit: settings["distance-unit"],
    cardValues: settings["card-values"],
    zones: areas?.zones,
    cityIdField: areas?.cityIdField,
  };
}

/** Windows are aligned to the Unix epoch, which a person who asks for days in a zone does not expect. */
export function warnOfUtcDays({ "window-interval": windowMs, "time-zone": zone }: JobSettings): void {
  if (windowMs % 86_400_000 !== 0 || zone === "UTC") return;
  log.warn(
    `Windows of whole days start at midnight UTC, not at midnight in ${zone}. For local days, leave --window-interval ` +
      "out, and give --by day to a file run or to curbside query.",
  );
}

export async function loadMap(settings: JobSettings, namesOnly: boolean = false): Promise<Areas> {
  const { loadAreas } = await import("../geo/load.ts");
  const areas = await loadAreas({
    url: settings["neighborhood-file-url"],
    nameField: settings["name-field"],
    layer: settings.layer,
    crs: settings["map-crs"],
    idField: settings["id-field"],
    zoneNames: new ColumnNames(inputSettings(settings)).zoneNames(),
    namesOnly,
  });
  for (const warning of areas.warnings) log.warn(warning);
  return areas;
}

export async function openStore(
  settings: JobSettings & { retention?: number; "cassandra-host"?: unknown },
  kind: Identity["kind"],
  /** Without it, the store goes with the process. */
  folder: string | undefined,
  areas: Areas,
): Promise<Store> {
  const [{ Store }, { digestOf, outlineOf }] = await Promise.all([
    import("../store/store.ts"),
    import("../geo/outline.ts"),
  ]);
  return Store.open({
    folder: folder ?? temporaryFolder(),
    isTemporary: folder === undefined,
    identity: {
      kind,
      windowMs: settings["window-interval"],
      groupBy: settings["group-by"],
      timeZone: settings["time-zone"],
      mapFingerprint: areas.fingerprint,
      mapDigest: digestOf(areas),
    },
    map: () => outlineOf(areas),
    maxRejects: settings["max-rejects"],
    retentionMs: settings.retention,
    sink: settings["cassandra-host"] === undefined ? undefined : JSON.stringify(settings["cassandra-host"]),
  });
}

/** The map with its areas numbered as when the store was made, which may have been from records in another order. */
export async function mapOf(store: Store, areas: Areas): Promise<Areas> {
  if (store.identity()!.mapFingerprint === areas.fingerprint) return areas;
  return (await import("../geo/areas.ts")).renumbered(areas, store.outline().names);
}
