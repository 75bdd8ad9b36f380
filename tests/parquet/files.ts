/** Simulated Parquet files in seeded forms, each with the CSV that has the same values. */
import { Buffer } from "node:buffer";
import { brotliCompressSync, gzipSync, zstdCompressSync } from "node:zlib";
import { parquetWriteBuffer } from "hyparquet-writer";
import { buildAreas, ringOf } from "../../src/geo/areas.ts";
import type { Random } from "../support/random.ts";

export const AREAS = {
  ...await buildAreas("A map", [{ name: "Soho", polygons: [[ringOf([[1, 0], [2, 0], [2, 50], [1, 50]])]] }]),
  zones: { byName: new Map([["soho", 1]]), byId: "numbered" as const },
};

/** A column's schema, and a maker of a value with its text. */
type Form = [element: Record<string, unknown>, make: () => [unknown, string]];

const TEXT = { type: "BYTE_ARRAY", converted_type: "UTF8" };
const same = (text: string): [string, string] => [text, text];

function timeForm(random: Random): Form {
  const instantMs = () => random.pick([1_709_900_000_000, 1_709_900_000_000, -3_600_000]) + random.below(20) * 899_999;
  const isAdjustedToUTC = random.chance(0.5),
    [unit, ticks] = random.pick([["MILLIS", 1], ["MICROS", 1e3], ["NANOS", 1e6]] as const);
  const iso = (ms: number, offset: boolean) => new Date(ms).toISOString().slice(0, offset ? undefined : -1);
  const stamp: Form = [{ type: "INT64", logical_type: { type: "TIMESTAMP", unit, isAdjustedToUTC } }, () => {
    const ms = instantMs();
    if (unit !== "NANOS" && random.chance(0.01)) return [2n ** 62n, "never"];
    return [BigInt(ms) * BigInt(ticks) + BigInt(random.below(ticks)), iso(ms, isAdjustedToUTC)];
  }];
  return random.pick<Form>([
    stamp,
    stamp,
    [TEXT, () => same(random.chance(0.02) ? "soon" : iso(instantMs(), random.chance(0.3)))],
    [{ type: "INT64" }, (seconds = 1_709_900_000 + random.below(9000)) => [BigInt(seconds), String(seconds)]],
  ]);
}

function numberForm(random: Random, from: number, span: number): Form {
  const text = (decimals: number) => (from + random.below(span * 10 ** decimals) / 10 ** decimals).toFixed(decimals);
  // Many of these lie at a half of the unit, where a binary number is on the wrong side as often as not.
  const odd = () =>
    random.chance(0.05)
      ? random.pick(["NaN", "Infinity", "-Infinity", "1e12"])
      : text(2) + random.pick(["", "5", "05"]);
  const scale = random.below(5);
  const decimal = (
    type: string,
  ): Form => [
    { type, type_length: type[0] === "F" ? 9 : undefined, converted_type: "DECIMAL", scale, precision: 9 },
    () => {
      const written = text(scale);
      return [BigInt(written.replace(".", "")), written];
    },
  ];
  return random.pick<Form>([
    [{ type: "DOUBLE" }, (written = odd()) => [Number(written), written]],
    [{ type: "FLOAT" }, (written = odd()) => [Number(written), written]],
    [{ type: "INT32" }, (written = text(0)) => [Number(written), written]],
    [TEXT, () => same(random.chance(0.03) ? random.pick(["NA", "free"]) : text(2))],
    decimal(random.pick(["INT32", "INT64", "FIXED_LEN_BYTE_ARRAY"])),
  ]);
}

function wordForm(random: Random, words: string[]): Form {
  const number = () => random.pick([0, 1, 1, 2, 132, 70_000]);
  return random.pick<Form>([
    [{ type: "INT32" }, (n = number()) => [n, String(n)]],
    [{ type: "INT64" }, (n = number()) => [BigInt(n), String(n)]],
    [{ type: "DOUBLE" }, (n = number()) => [n, `${n}.0`]],
    [TEXT, () => same(random.pick(words))],
  ]);
}

const ENCODINGS: Record<string, string[]> = {
  INT32: ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
  INT64: ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
  BYTE_ARRAY: ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
};

export function randomFile(
  random: Random,
  rowCount: number,
  codec = random.pick(["UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD"]),
) {
  const forms: Record<string, Form> = {
    tpep_pickup_datetime: timeForm(random),
    trip_distance: numberForm(random, 0, 220),
    fare_amount: numberForm(random, -10, 90),
    tip_amount: numberForm(random, 0, 9),
    PULocationID: wordForm(random, ["SOHO", "132", "Nowhere", "N/A"]),
    ...random.chance(0.8) && { payment_type: wordForm(random, ["Credit Card", "cash", "1", ""]) },
    ...random.chance(0.4) && { pickup_longitude: numberForm(random, 0, 3), pickup_latitude: numberForm(random, 30, 9) },
  };
  const columns = random.shuffled(Object.entries(forms)).map(([name, [element, make]]) => {
    const nulls = random.pick([undefined, 0, 0.02, 0.02, name.includes("time") ? 0.3 : 1]);
    const cells = Array.from({ length: rowCount }, () => random.chance(nulls ?? 0) ? [null, ""] : make());
    const encoding = random.pick([
      "PLAIN",
      "RLE_DICTIONARY",
      random.pick(ENCODINGS[`${element.type}`] ?? ["BYTE_STREAM_SPLIT"]),
    ]);
    return {
      name,
      cells,
      encoding,
      element: { ...element, name, repetition_type: nulls === undefined ? "REQUIRED" : "OPTIONAL" },
    };
  });
  const parquet = parquetWriteBuffer({
    schema: [{ name: "root", num_children: columns.length }, ...columns.map(({ element }) => element)],
    columnData: columns.map(({ name, cells, encoding }) => ({ name, data: cells.map(([value]) => value), encoding })),
    ...{ codec, compressors: { GZIP: gzipSync, ZSTD: zstdCompressSync, BROTLI: brotliCompressSync } },
    ...{ pageSize: random.pick([100, 1000, 1 << 20]), rowGroupSize: random.pick([rowCount, Math.ceil(rowCount / 3)]) },
  } as never);
  const lines = Array.from({ length: rowCount }, (_, i) => [i, ...columns.map(({ cells }) => cells[i][1])].join());
  return { parquet: Buffer.from(parquet), csv: [["n", ...columns.map(({ name }) => name)], ...lines].join("\n") };
}
