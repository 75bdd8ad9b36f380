/** A map as flat arrays, which are cheap to send to a thread. */
import Flatbush from "flatbush";
import { UserError } from "../errors.ts";

export interface Areas {
  /** Distinct. The first is always `Unknown`. */
  names: string[];
  /** Stores keep this to refuse another map, so the way it is computed must never change. */
  fingerprint: string;
  warnings: string[];
  /** Longitude and latitude in turn. Rings are closed; outer rings run anticlockwise, and holes clockwise. */
  coordinates: Float64Array;
  /** Ring `r` runs from `ringStarts[r]` up to `ringStarts[r + 1]` in `coordinates`. Holes follow their outer ring. */
  ringStarts: Int32Array;
  ringIsHole: Uint8Array;
  /** For each record: its first ring, the ring after its last, and its index in `names`. The first to hold a point wins. */
  recordFrom: Int32Array;
  recordTo: Int32Array;
  recordName: Int32Array;
  /** A Flatbush of the records' boxes. */
  index: ArrayBuffer;
}

/** Points as `[x, y]`. A polygon is its outer ring, then its holes. */
export type Ring = number[][];

export interface GeoJson {
  type: "FeatureCollection";
  features: {
    type: "Feature";
    properties: { name: string };
    geometry: { type: "MultiPolygon"; coordinates: Ring[][] };
  }[];
}

/** One record of a boundary file. An empty name means that it has none. */
export interface Shape {
  name: string;
  polygons: Ring[][];
}

/** Turns a file's own coordinates into longitude and latitude. */
export interface Projection {
  definition: string;
  toDegrees(point: [number, number]): number[];
}

export const UNKNOWN = "Unknown";

/** Positive if the ring runs anticlockwise. Measured from its first point, which keeps the digits that matter. */
function signedArea(ring: Ring): number {
  const x = ring[0][0], y = ring[0][1];
  let sum = 0;
  for (let i = 2; i < ring.length; i++) {
    sum += (ring[i - 1][0] - x) * (ring[i][1] - y) - (ring[i][0] - x) * (ring[i - 1][1] - y);
  }
  return sum / 2;
}

/** Gives the place after the ring, which it closes if need be. */
function copyRing(ring: Ring, backwards: boolean, into: Float64Array, start: number): number {
  let at = start;
  for (let i = 0; i < ring.length; i++) {
    const point = ring[backwards ? ring.length - 1 - i : i];
    into[at++] = point[0];
    into[at++] = point[1];
  }
  if (into[at - 2] === into[start] && into[at - 1] === into[start + 1]) return at;
  into.copyWithin(at, start, start + 2);
  return at + 2;
}

function boxOf(coordinates: Float64Array, start: number, end: number): [number, number, number, number] {
  let west = Infinity, south = Infinity, east = -Infinity, north = -Infinity;
  for (let at = start; at < end; at += 2) {
    west = Math.min(west, coordinates[at]);
    east = Math.max(east, coordinates[at]);
    south = Math.min(south, coordinates[at + 1]);
    north = Math.max(north, coordinates[at + 1]);
  }
  return [west, south, east, north];
}

/** Two 32-bit lanes of multiply and shift. It guards against a mistake, not an attack. */
function hash(text: string, coordinates: Float64Array): string {
  let a = 1, b = 2;
  const numbers = new Int32Array(coordinates.buffer, 0, coordinates.length * 2);
  for (const words of [new Int32Array(new TextEncoder().encode(text)), numbers]) {
    for (let i = 0; i < words.length; i++) {
      a = Math.imul(a ^ words[i], 0x9e3779b1);
      a ^= a >>> 15;
      b = Math.imul(b + a | 0, 0x85ebca6b);
      b ^= b >>> 13;
    }
  }
  return [a, b].map((lane) => (lane >>> 0).toString(16).padStart(8, "0")).join("");
}

function warningsOf(label: string, recordNames: string[]): string[] {
  const groups = Map.groupBy(recordNames, (name) => name);
  const repeated = [...groups].filter(([name, same]) => name !== "" && same.length > 1).map(([name]) => name);
  const namelessCount = groups.get("")?.length ?? 0, warnings = [];
  if (repeated.length > 0) {
    const some = repeated.slice(0, 3).map((name) => JSON.stringify(name)).join(", ");
    warnings.push(
      `${label}: records with the same name count as one neighborhood: ${some}` +
        `${repeated.length > 3 ? ` and ${repeated.length - 3} more` : ""}. ` +
        "To keep them apart, add a second field, as in --name-field A,B.",
    );
  }
  if (namelessCount > 0) {
    warnings.push(`${label}: ${namelessCount} of ${recordNames.length} records have no name, and count as ${UNKNOWN}.`);
  }
  return warnings;
}

function checkDegrees(label: string, box: number[], { name }: Shape, projected: boolean): void {
  const [x, y] = [0, 1].map((axis) => Math.max(Math.abs(box[axis]), Math.abs(box[axis + 2])));
  if (x <= 360 && y <= 90.001) return;
  const place = `${label}: ${JSON.stringify(name)} reaches ${box[2]}, ${box[3]}, which is no longitude and latitude.`;
  if (projected || !Number.isFinite(x + y)) {
    throw new UserError(`${place} The file or its projection is wrong. Export it again in WGS 84 (EPSG:4326).`);
  }
  throw new UserError(
    x <= 90 && y <= 180
      ? `${place} The two seem swapped: longitude must come first.`
      : `${place} The numbers seem projected, in feet or metres. ` +
        "Put the shapefile's own .prj beside it, or export the map in WGS 84 (EPSG:4326).",
  );
}

/** `label` names the file in messages. */
export function buildAreas(label: string, shapes: Shape[], projection?: Projection): Areas {
  const pointCount = shapes.flatMap(({ polygons }) => polygons.flat()).reduce((sum, ring) => sum + ring.length + 1, 0);
  const room = new Float64Array(pointCount * 2), ringStarts = [0], ringIsHole: number[] = [];
  const records = shapes.map((shape) => {
    const from = ringIsHole.length;
    let area = 0;
    for (const rings of shape.polygons) {
      for (const [i, ring] of rings.entries()) {
        if (ring.length < 3) continue;
        const signed = signedArea(ring), sign = i === 0 ? 1 : -1;
        ringStarts.push(copyRing(ring, signed * sign < 0, room, ringStarts.at(-1)!));
        ringIsHole.push(Number(i > 0));
        area += sign * Math.abs(signed);
      }
    }
    // Rounded, so that equal shapes tie whichever point their rings start from.
    return { shape, from, to: ringIsHole.length, area: Number(area.toPrecision(9)) };
  }).filter(({ from, to }) => to > from);
  if (records.length === 0) throw new UserError(`${label} holds no polygons. Give a map of areas.`);

  const coordinates = room.subarray(0, ringStarts.at(-1));
  // Taken before projecting, whose last digits may differ from one release or machine to the next.
  const outline = [records.map(({ shape, to }) => [shape.name, to]), ringStarts, projection?.definition];
  const fingerprint = hash(JSON.stringify(outline), coordinates);
  for (let at = 0; projection && at < coordinates.length; at += 2) {
    [coordinates[at], coordinates[at + 1]] = projection.toDegrees([coordinates[at], coordinates[at + 1]]);
  }

  const recordNames = records.map(({ shape }) => shape.name);
  const names = [...new Set([UNKNOWN, ...recordNames.filter((name) => name !== "")])];
  const nameIndex = new Map(names.map((name, i) => [name, i]));
  const index = new Flatbush(records.length);
  for (const { shape, from, to } of records.sort((a, b) => a.area - b.area)) {
    const box = boxOf(coordinates, ringStarts[from], ringStarts[to]);
    checkDegrees(label, box, shape, projection !== undefined);
    index.add(...box);
  }
  index.finish();
  return {
    names,
    fingerprint,
    warnings: warningsOf(label, recordNames),
    coordinates,
    ringStarts: Int32Array.from(ringStarts),
    ringIsHole: Uint8Array.from(ringIsHole),
    recordFrom: Int32Array.from(records, ({ from }) => from),
    recordTo: Int32Array.from(records, ({ to }) => to),
    recordName: Int32Array.from(records, ({ shape }) => nameIndex.get(shape.name) ?? 0),
    index: index.data as ArrayBuffer,
  };
}

/** One feature for each neighborhood, to six decimals, wound as RFC 7946 asks. */
export function toGeoJson(areas: Areas): GeoJson {
  const { names, coordinates, ringStarts, ringIsHole, recordFrom, recordTo, recordName } = areas;
  const polygonsByName = names.map((): Ring[][] => []);
  const rounded = (at: number): number => Math.round(coordinates[at] * 1e6) / 1e6;
  recordName.forEach((name, record) => {
    const polygons = polygonsByName[name];
    for (let r = recordFrom[record]; r < recordTo[record]; r++) {
      const ring = [];
      for (let at = ringStarts[r]; at < ringStarts[r + 1]; at += 2) ring.push([rounded(at), rounded(at + 1)]);
      if (ringIsHole[r]) polygons.at(-1)?.push(ring);
      else polygons.push([ring]);
    }
  });
  return {
    type: "FeatureCollection",
    features: names.slice(1).map((name, i) => ({
      type: "Feature",
      properties: { name },
      geometry: { type: "MultiPolygon", coordinates: polygonsByName[i + 1] },
    })),
  };
}
