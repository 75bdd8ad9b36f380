/** The one place that decides what a column's name or a JSON key means. */
import { Role } from "./roles.ts";
import type { Kind, Stream } from "./types.ts";

export type GroupBy = "pickup" | "dropoff";

/** The published files' columns, in their order. A row with no header is read this way. */
export const COLUMNS: Record<Stream, readonly string[]> = {
  rides: ("medallion,hack_license,vendor_id,rate_code,store_and_fwd_flag,pickup_datetime,dropoff_datetime," +
    "passenger_count,trip_time_in_secs,trip_distance,pickup_longitude,pickup_latitude,dropoff_longitude," +
    "dropoff_latitude").split(","),
  fares: ("medallion,hack_license,vendor_id,pickup_datetime,payment_type,fare_amount,surcharge,mta_tax,tip_amount," +
    "tolls_amount,total_amount").split(","),
};

/** A ride's JSON keys in the order in which they are sent, each with its column. */
export const RIDE_KEYS: Readonly<Record<string, string>> = {
  rateCode: "rate_code",
  storeAndForwardFlag: "store_and_fwd_flag",
  dropoffTime: "dropoff_datetime",
  passengerCount: "passenger_count",
  tripTimeInSeconds: "trip_time_in_secs",
  tripDistanceInMiles: "trip_distance",
  pickupLon: "pickup_longitude",
  pickupLat: "pickup_latitude",
  dropoffLon: "dropoff_longitude",
  dropoffLat: "dropoff_latitude",
  medallion: "medallion",
  hackLicense: "hack_license",
  vendorId: "vendor_id",
  pickupTime: "pickup_datetime",
};

/** Other names, as New York, Chicago and well-known samples have them. */
const ALIASES: Record<string, string> = {
  pickup_datetime: "tpep_pickup_datetime lpep_pickup_datetime Trip_Pickup_DateTime trip_start_timestamp",
  dropoff_datetime: "tpep_dropoff_datetime lpep_dropoff_datetime Trip_Dropoff_DateTime trip_end_timestamp",
  trip_distance: "trip_miles distance",
  fare_amount: "Fare_Amt fare base_passenger_fare",
  tip_amount: "Tip_Amt tips tip",
  payment_type: "payment",
  pickup_longitude: "Start_Lon pickup_centroid_longitude",
  pickup_latitude: "Start_Lat pickup_centroid_latitude",
  pickup_zone: "PULocationID pickup_location_id pickup_community_area",
  dropoff_longitude: "End_Lon dropoff_centroid_longitude",
  dropoff_latitude: "End_Lat dropoff_centroid_latitude",
  dropoff_zone: "DOLocationID dropoff_location_id dropoff_community_area",
};

/** Of two names for one column, the lower rank counts. A bare "pickup" is last, as it could be a place too. */
const [USERS, OWN, ALIAS, VAGUE] = [0, 1, 2, 3];

/** A map's field of ids that is known by its name, with the end of the names of the columns that hold those ids. */
export const CITY_ID_FIELDS: Record<string, string> = { locationid: "locationid", areanumbe: "communityarea" };

/** Without case, spaces or punctuation. */
export function simplify(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "").replace("licence", "license");
}

interface Meaning {
  column: string;
  rank: number;
}

const KNOWN: ReadonlyMap<string, Meaning> = new Map(
  ([
    ...[...COLUMNS.rides, ...COLUMNS.fares, ...Object.keys(ALIASES)].map((column) => [column, column, OWN]),
    ...Object.entries(RIDE_KEYS).map(([key, column]) => [key, column, OWN]),
    ...Object.entries(ALIASES).flatMap(([column, names]) => names.split(" ").map((name) => [name, column, ALIAS])),
    ["pickup", "pickup_datetime", VAGUE],
    ["dropoff", "dropoff_datetime", VAGUE],
  ] as [string, string, number][]).map(([name, column, rank]) => [simplify(name), { column, rank }]),
);

const INDISPENSABLE = ["medallion", "pickup_datetime", "trip_distance", "fare_amount", "tip_amount"];
const MAX_REMEMBERED_NAMES = 4096;

/** The value of `--columns`: for each column, a fleet's own name, or "" to do without it. */
export function ownNames(value: string): Record<string, string> {
  const names: Record<string, string> = {};
  for (const pair of value.split(",")) {
    const [, left, right] = /^([^=]*)=(.*)$/s.exec(pair) ?? [], name = right?.trim();
    if (left === undefined) throw new Error("expected COLUMN=NAME, as in tip_amount=gratuity,medallion=car");
    const column = KNOWN.get(simplify(left))?.column;
    if (!column) {
      const listed = [...COLUMNS.fares.slice(0, 3), ...Object.keys(ALIASES)].join(", ");
      throw new Error(`Curbside's name comes first, and yours after the =. Its names are ${listed}`);
    }
    if (simplify(name) === "" && (name !== "" || INDISPENSABLE.includes(column))) {
      throw new Error(`${column} needs a name`);
    }
    const other = Object.keys(names).find((other) => name !== "" && simplify(names[other]) === simplify(name));
    if (other) throw new Error(`${name} is given for both ${other} and ${column}`);
    names[column] = name;
  }
  return names;
}

export interface Naming {
  groupBy: GroupBy;
  /** As `ownNames` gives them. */
  ownNames?: Record<string, string>;
  /** A key of `CITY_ID_FIELDS`, if the map's ids were found by that name alone. */
  cityIdField?: string;
}

export class ColumnNames {
  readonly groupBy: GroupBy;
  readonly #ownNames: Record<string, string>;
  readonly #meanings = new Map(KNOWN);
  /** By the name as it is spelled, since every JSON line asks again. */
  readonly #spelled = new Map<string, Meaning | undefined>();
  /** Passes over most lines that are no header, at less cost than splitting them. */
  readonly #anyName: RegExp;
  readonly #roles: Partial<Record<Kind, Map<string, Role>>> = {};

  constructor({ groupBy, ownNames = {}, cityIdField }: Naming) {
    this.groupBy = groupBy;
    this.#ownNames = ownNames;
    for (const [name, { column, rank }] of KNOWN) {
      if (ownNames[column] === "") this.#meanings.delete(name);
      else if (
        cityIdField && rank === ALIAS && column.endsWith("_zone") && !name.endsWith(CITY_ID_FIELDS[cityIdField])
      ) {
        this.#meanings.set(name, { column: `${column}_elsewhere`, rank });
      }
    }
    for (const [column, name] of Object.entries(ownNames)) {
      if (name !== "") this.#meanings.set(simplify(name), { column, rank: USERS });
    }
    const words = Object.values(ownNames).flatMap((name) => /[\p{L}\p{N}]+/u.exec(name) ?? []);
    this.#anyName = new RegExp(
      ["medallion|hack|vendor|pickup|amount|trip|fare|tip|distance", ...words].join("|"),
      "iu",
    );
  }

  mayBeHeader(line: string): boolean {
    return this.#anyName.test(line);
  }

  meaningOf(name: string): Meaning | undefined {
    if (this.#spelled.has(name)) return this.#spelled.get(name);
    const meaning = this.#meanings.get(simplify(name));
    if (name.length < 100 && this.#spelled.size < MAX_REMEMBERED_NAMES) this.#spelled.set(name, meaning);
    return meaning;
  }

  /** The column of each name, or "" if it is unknown or another of the names has a better claim. */
  columnsOf(names: readonly string[]): string[] {
    const meanings = names.map((name) => this.meaningOf(name)), best = new Map<string, number>();
    for (const one of meanings) if (one) best.set(one.column, Math.min(one.rank, best.get(one.column) ?? VAGUE));
    return meanings.map((one) => one && one.rank === best.get(one.column) ? one.column : "");
  }

  /** All that the zone's column may be called, the user's own name first. */
  zoneNames(): string[] {
    return [...this.#meanings].filter(([, { column }]) => column === `${this.groupBy}_zone`)
      .sort(([, a], [, b]) => a.rank - b.rank).map(([name]) => name);
  }

  isLeftOut(column: string): boolean {
    return this.#ownNames[column] === "";
  }

  /** The columns that the decoders look at. */
  rolesFor(kind: Kind): ReadonlyMap<string, Role> {
    return this.#roles[kind] ??= this.#listRoles(kind);
  }

  #listRoles(kind: Kind): Map<string, Role> {
    const end = this.groupBy, otherEnd = end === "pickup" ? "dropoff" : "pickup";
    const key = { medallion: Role.Medallion, hack_license: Role.License, vendor_id: Role.Vendor };
    const fare = { payment_type: Role.Payment, fare_amount: Role.Fare, tip_amount: Role.Tip };
    const ride = {
      trip_distance: Role.Distance,
      [`${end}_longitude`]: Role.Longitude,
      [`${end}_latitude`]: Role.Latitude,
      [`${end}_zone`]: Role.Zone,
      [`${end}_zone_elsewhere`]: Role.ZoneElsewhere,
    };
    const checked = (...columns: string[]): object =>
      Object.fromEntries(columns.map((name) => [name, Role.OtherNumber]));
    const time = { pickup_datetime: Role.PickupTime };
    const roles = {
      rides: { ...key, ...time, ...ride, ...checked(`${otherEnd}_longitude`, `${otherEnd}_latitude`) },
      fares: { ...key, ...time, ...fare, ...checked("surcharge", "mta_tax", "tolls_amount", "total_amount") },
      trips: { ...time, ...ride, ...fare },
    }[kind];
    return new Map(Object.entries(roles).filter(([column]) => !this.isLeftOut(column)));
  }
}
