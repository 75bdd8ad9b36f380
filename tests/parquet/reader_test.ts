import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { zstdCompressSync } from "node:zlib";
import { parquetWriteBuffer } from "hyparquet-writer";
import { UserError } from "../../src/errors.ts";
import { BLOCK_ROWS, borrowBlock } from "../../src/parquet/kernels.ts";
import { Runs } from "../../src/parquet/runs.ts";
import { refuses } from "../io/archives.ts";
import { curbside, scratch } from "../support/cli.ts";
import { runFiles, type RunOptions } from "../support/files.ts";
import { assertAccounted } from "../support/model.ts";
import { property, Random } from "../support/random.ts";
import { AREAS, randomFile } from "./files.ts";

async function read(content: string | Uint8Array, options: RunOptions = {}) {
  using folder = scratch();
  return await runFiles({ trips: [folder.write("trips", content)] }, AREAS, options);
}

property("the fast path, the general reader and the same values as CSV agree", 120, async (random) => {
  const { parquet, csv } = randomFile(random, random.pick([1, 40, 40, 300, 300, 300, 300, 1000, BLOCK_ROWS + 500]));
  const input = {
    timeZone: random.pick(["UTC", "America/New_York"]),
    distanceUnit: random.pick(["mi", "km"] as const),
  };
  const outcome = async (content: string | Uint8Array, generalOnly: boolean) => {
    const { rows, summary, rejects } = await read(content, { input: { ...input, generalOnly } });
    const places = rejects.map(({ position }) =>
      "row" in position ? position.row : "line" in position && position.line - 1
    );
    return { rows, summary, places };
  };
  const wanted = await outcome(csv, true);
  assert.deepEqual(await outcome(csv, false), wanted);
  assert.deepEqual(await outcome(parquet, true), wanted);
  assert.deepEqual(await outcome(parquet, false), wanted);
});

property(
  "a damaged file gives a plain error or accounts for its rows, soon and in little memory",
  400,
  async (random) => {
    const { parquet } = randomFile(
      random,
      60,
      random.pick(["UNCOMPRESSED", "UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD", "BROTLI"]),
    );
    const footerBytes = parquet.readUInt32LE(parquet.length - 8);
    for (let edits = 1 + random.below(4); edits > 0; edits--) {
      const at = random.chance(0.3)
        ? parquet.length - 1 - random.below(footerBytes)
        : 4 + random.below(parquet.length - footerBytes);
      // The last is a large number, however it is read.
      const bytes = random.pick([[random.below(256)], [parquet[at] ^ 1 << random.below(8)], [0], [
        254,
        255,
        255,
        255,
        random.pick([7, 15, 127]),
      ]]);
      parquet.set(bytes.slice(0, parquet.length - at), at);
    }
    const startBytes = Deno.memoryUsage().rss;
    await read(parquet).then(({ summary }) => assertAccounted(summary), (error) => {
      if (!(error instanceof UserError)) throw error;
      assert.match(error.message, /trips/);
    });
    assert(Deno.memoryUsage().rss - startBytes < 200e6);
  },
);

const BLOCK = borrowBlock();

property("runs of any width and length read the same in parts of any size, and not past their end", 150, (random) => {
  const width = random.below(26), most = random.pick([1, 3, 70, 3000]), numbers: number[] = [], bytes: number[] = [];
  const putHead = (head: number) => {
    for (; head > 127; head >>>= 7) bytes.push(head & 127 | 128);
    bytes.push(head);
  };
  while (numbers.length < 20_000) {
    const count = random.below(most + 1), isPacked = random.chance(0.5), repeated = random.below(2 ** width);
    putHead(count * 2 + Number(isPacked));
    const some = Array.from(
      { length: isPacked ? count * 8 : count },
      () => isPacked ? random.below(2 ** width) : repeated,
    );
    const packed = new Uint8Array(isPacked ? count * width : Math.ceil(width / 8));
    for (let bit = 0; bit < (isPacked ? count * 8 : 1) * width; bit++) {
      packed[bit >> 3] |= ((isPacked ? some[Math.floor(bit / width)] : repeated) >> bit % width & 1) << bit % 8;
    }
    for (const byte of packed) bytes.push(byte);
    for (const number of some) numbers.push(number);
  }
  const runs = new Runs(Uint8Array.from(bytes), width);
  for (let from = 0, count; from < numbers.length; from += count) {
    count = Math.min(1 + random.below(random.pick([5, BLOCK_ROWS])), numbers.length - from);
    if (runs.skipRepeats(1, count)) BLOCK.fill(1);
    else runs.read(BLOCK.byteOffset, count);
    assert.deepEqual(BLOCK.subarray(0, count), Int32Array.from(numbers.slice(from, from + count)));
  }
  assert.throws(() => runs.read(BLOCK.byteOffset, 1), RangeError);
});

function fileOf(columns: Record<string, unknown[]>, options: object = {}) {
  const columnData = Object.entries(columns).map(([name, data]) => ({
    name,
    data,
    nullable: true,
    type: data[0] instanceof Date ? "TIMESTAMP" : undefined,
  }));
  return Buffer.from(parquetWriteBuffer({ columnData, codec: "UNCOMPRESSED", ...options } as never));
}

const TRIPS = {
  pickup: ["2024-03-01 10:00", "noon", "2024-03-01 10:30"],
  pickup_zone: [7, 7, 7],
  distance: [1.5, 1, 2.5],
  fare: [2.675, 1, 1.005],
  tip: [1, 1, 1],
};

Deno.test("a reject names its row, and a float is rounded as the decimal that names it", async () => {
  const { rows: [row], rejects: [reject], warnings } = await read(fileOf(TRIPS, { rowGroupSize: 1 }));
  assert.deepEqual([row.neighborhood, row.rides, row.fareCents], ["Zone 7", 2, 268 + 101]);
  assert.match(JSON.stringify(reject), /pickup is \\"noon\\", not a time.*trips","row":2\}.*pickup_zone\\":\\"7/);
  assert.match(warnings[0], /Malformed trips: 1\. The first is in .*trips, row 2/);
});

Deno.test("a file that is cut off, encrypted or past a limit gets its cause named", async () => {
  const sound = fileOf(TRIPS),
    ending = (tail: string, footerBytes: number, paddingBytes = 0) => {
      const file = Buffer.concat([sound, Buffer.alloc(paddingBytes), Buffer.from(`....${tail}`)]);
      return (file.writeUInt32LE(footerBytes, file.length - 8), file);
    };
  await refuses(() => read(sound.subarray(0, -20)), /cut off or damaged: .* lacks the footer/);
  await refuses(() => read(ending("PARE", 10)), /is encrypted/);
  await refuses(() => read(ending("PAR1", 2 ** 31)), /footer claims to be larger than the file/);
  await refuses(() => read(ending("PAR1", 16 << 20, 16 << 20)), /footer past the limit of 16 MiB/);
  // The first page's size after decompression is its header's fourth byte. Here that becomes 2^29.
  const boastful = Buffer.from(sound).fill(Uint8Array.of(0x80, 0x80, 0x80, 0x80, 0x04, 0x15, 2, 0), 7, 15);
  await refuses(() => read(boastful), /the column pickup, from row 1: a page is past the limit of 256 MiB/);
  const bomb = zstdCompressSync(Buffer.alloc(64 << 20));
  await refuses(
    () => read(fileOf(TRIPS, { codec: "ZSTD", compressors: { ZSTD: () => bomb } })),
    /not of the size that it states/,
  );
  await refuses(() => read(fileOf(TRIPS, { codec: "LZO", compressors: { LZO: () => bomb } })), /compressed with LZO/);
});

Deno.test("slices of a large row group, on any threads and spilled to disk, give the same rows", async () => {
  const random = new Random(1),
    column = (make: (i: number) => unknown) => Array.from({ length: 300_000 }, (_, i) => make(i));
  const file = fileOf({
    pickup: column((i) => i % 70_000 === 69_999 ? null : new Date(1.7e12 + (random.chance(0.01) ? -1e10 : i * 9000))),
    pickup_zone: column(() => random.below(60)),
    ...{ distance: column(() => random.below(9)), fare: column((i) => i % 50), tip: column((i) => i % 7 ? 1 : null) },
  }, { rowGroupSize: 1e6, pageSize: 100_000 });
  const whole = await read(file, { onReject: undefined });
  assert.deepEqual([whole.summary.rides.joined, whole.rows.reduce((sum, row) => sum + row.rides, 0)], [
    299_996,
    299_996,
  ]);
  for (const options of [{ threads: 3 }, { maxStateBytes: 1024 }]) {
    const { rows, rejects } = await read(file, options);
    assert.equal(rows.length, whole.rows.length);
    rows.forEach((row, i) => assert.deepEqual(row, whole.rows[i]));
    assert.deepEqual(rejects.map(({ position }) => "row" in position && position.row), [
      70_000,
      140_000,
      210_000,
      280_000,
    ]);
  }
});

Deno.test("rides and fares may be Parquet", async () => {
  using folder = scratch();
  const key = {
    medallion: ["a,b", "c", "d"],
    hack_license: [1, 2, 3],
    vendor_id: ["V", "V", "V"],
    pickup: TRIPS.pickup,
  };
  const rides = folder.write("r.parquet", fileOf({ ...key, pickup_zone: TRIPS.pickup_zone, distance: TRIPS.distance }));
  const fares = folder.write(
    "f.parquet",
    fileOf({ ...key, hack_license: [1, 2, 4], fare: TRIPS.fare, tip: TRIPS.tip }),
  );
  const { stdout } = await curbside([
    "process",
    "--rides",
    rides,
    "--fares",
    fares,
    "--rejects",
    `${folder.path}/rejects`,
  ]);
  assert.match(stdout, /\nZone 7,2024-03-01T10:00:00Z,.*,1,2.68,1.00,1.500,/);
  const rejects = Deno.readTextFileSync(`${folder.path}/rejects`).trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual(rejects.map(({ reason, position }) => reason + position.row).sort(), [
    "malformed2",
    "malformed2",
    "unmatched3",
    "unmatched3",
  ]);
});

Deno.test("a footer of lists within lists, each claiming 30 million items, is refused in little memory", async () => {
  const footer = Buffer.from(`19${"f98087a70e".repeat(100)}`, "hex"), size = Buffer.alloc(4);
  size.writeUInt32LE(footer.length);
  const startBytes = Deno.memoryUsage().rss, mark = Buffer.from("PAR1");
  await assert.rejects(read(Buffer.concat([mark, footer, size, mark])), /its footer cannot be parsed/);
  assert(Deno.memoryUsage().rss - startBytes < 100e6);
});

Deno.test("a GeoParquet map may have thousands of columns, as a census has", async () => {
  using folder = scratch();
  const square = (x: number) => ({ type: "Polygon", coordinates: [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]] });
  const columnData = [
    ...Array.from({ length: 2500 }, (_, i) => ({ name: `count${i}`, data: [i, i] })),
    { name: "geometry", data: [square(1), square(3)], type: "GEOMETRY" },
    { name: "name", data: ["West", "East"] },
  ];
  const map = folder.write("map.parquet", Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: 1 } as never)));
  const trips = "pickup_datetime,pickup_longitude,pickup_latitude,trip_distance,fare_amount,tip_amount\n" +
    "2024-03-01 10:00:00,3.5,0.5,1,10,2\n";
  const { stdout, stderr } = await curbside(["process", folder.write("trips.csv", trips), "-n", map]);
  assert.match(stdout, /\nEast,2024-03-01T10:00:00Z,/, stderr);
});
