/** Small boundary files, written byte by byte. */
import { Buffer } from "node:buffer";
import type { Areas } from "../../src/geo/areas.ts";
import { Locator } from "../../src/geo/locator.ts";

/** Clockwise, as a shapefile's outer rings are. */
export function square(x: number, y: number, side: number) {
  return [[x, y], [x, y + side], [x + side, y + side], [x + side, y], [x, y]];
}

export function namesAt(areas: Areas, ...points: number[][]) {
  const locator = new Locator(areas);
  return points.map(([x, y]) => areas.names[locator.locate(x, y)]);
}

export function feature(properties: object, ...rings: number[][][]) {
  return { type: "Feature", properties, geometry: { type: "Polygon", coordinates: rings } };
}

export function collection(...features: object[]) {
  return JSON.stringify({ type: "FeatureCollection", features });
}

/** A record is its rings, or null. Types 15 and 25 get room for Z and M values. */
export function shpOf(records: (number[][][] | null)[], type = 5) {
  const bodies = records.map((rings, i) => {
    const points = rings?.flat() ?? [], pointsAt = 52 + 4 * (rings?.length ?? 0);
    const body = Buffer.alloc(rings ? pointsAt + 16 * points.length + (type > 10 ? 32 + 16 * points.length : 0) : 12);
    body.writeInt32BE(i + 1, 0);
    body.writeInt32BE(body.length / 2 - 4, 4);
    if (!rings) return body;
    body.writeInt32LE(type, 8);
    body.writeInt32LE(rings.length, 44);
    body.writeInt32LE(points.length, 48);
    rings.forEach((_, r) => body.writeInt32LE(rings.slice(0, r).flat().length, 52 + 4 * r));
    points.flat().forEach((value, n) => body.writeDoubleLE(value, pointsAt + 8 * n));
    return body;
  });
  const file = Buffer.concat([Buffer.alloc(100), ...bodies]);
  file.writeInt32BE(9994, 0);
  file.writeInt32BE(file.length / 2, 24);
  file.writeInt32LE(type, 32);
  return file;
}

/** A text field NAME, and a binary field of a type that few readers know. A name that starts with * is deleted. */
export function dbfOf(names: string[], encoding: BufferEncoding = "utf8") {
  const header = Buffer.alloc(97), width = 20;
  header.writeUInt32LE(names.length, 4);
  header.writeUInt16LE(header.length, 8);
  header.writeUInt16LE(1 + width + 4, 10);
  header.write(`NAME\0\0\0\0\0\0\0C\0\0\0\0${String.fromCharCode(width)}`, 32);
  header.write("ID\0\0\0\0\0\0\0\0\0I\0\0\0\0\x04", 64);
  header[96] = 0x0d;
  const rows = names.map((name) => {
    const row = Buffer.alloc(1 + width + 4, " ");
    row.write(name, name.startsWith("*") ? 0 : 1, encoding);
    return row;
  });
  return Buffer.concat([header, ...rows, Buffer.of(0x1a)]);
}
