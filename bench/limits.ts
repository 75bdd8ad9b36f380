/** Each limit of docs/formats-and-time.md: at it, just past it and far past it, under a cap. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { type Process, scratch } from "../tests/support/cli.ts";
import { type Cap, type Capped, capped } from "./capped.ts";
import { printTable } from "./support.ts";

const MIB = 2 ** 20, CAP: Cap = { megabytes: 400, seconds: 30 };
/** A map is read whole, and GeoJSON is then held as text too. */
const MAP_CAP: Cap = { megabytes: 2500, seconds: 30 };
const RIDE = '{"medallion":"M","hackLicense":"L","vendorId":"V","pickupTime":"2013-01-13 10:04:27"';
const FARE_HEADER = "medallion,hack_license,vendor_id,pickup_datetime,payment_type,fare_amount,tip_amount";
const FARE = "M,L,V,2013-01-13 10:04:27,CRD,6.5,1";
const MAP = '{"type":"Feature","properties":{"name":"A"},' +
  '"geometry":{"type":"Polygon","coordinates":[[[0,0],[0,1],[1,1],[0,0]]]}}';

type Trial = Capped & { outcome: string };

/** Gzip of `sizeBytes` of text, which is blanks between `head` and `tail`. Members are repeated, so that it is quick. */
function padded(head: string, sizeBytes: number, tail = ""): Uint8Array<ArrayBuffer> {
  const blankCount = sizeBytes - head.length - tail.length, full = gzipSync(" ".repeat(MIB));
  const members = Array.from({ length: Math.floor(blankCount / MIB) }, () => full);
  return Buffer.concat([gzipSync(head), ...members, gzipSync(" ".repeat(blankCount % MIB) + tail)]);
}

async function files(given: { rides?: string | Uint8Array; fares?: string; map?: Uint8Array }): Promise<Trial> {
  const { rides = `${RIDE}}`, fares = `${FARE_HEADER}\n${FARE}`, map } = given;
  using folder = scratch();
  const run = await capped([
    ...["process", "--rides", folder.write("rides", rides), "--fares", folder.write("fares", fares)],
    ...["--output", "/dev/null", "--summary", "-", ...map ? ["-n", folder.write("map", map)] : []],
  ], map ? MAP_CAP : CAP);
  // With its only event malformed, a run fails too, but it still gives its summary.
  if (run.stdout === "") return { ...run, outcome: /the limit of/.test(run.stderr) ? "refused" : run.stderr };
  const summary = JSON.parse(run.stdout), isNamed = /the limit of/.test(run.stderr);
  const isMalformed = isNamed && summary.rides.malformed + summary.fares.malformed === 1;
  return {
    ...run,
    outcome: run.code === 0 && summary.rides.joined === 1 ? "joined" : isMalformed ? "malformed" : run.stderr,
  };
}

async function post(sizeBytes: number): Promise<Trial> {
  using folder = scratch();
  const body = padded(`${RIDE}}\n`, sizeBytes);
  let outcome = "";
  const send = async (server: Process): Promise<void> => {
    const request = { method: "POST", body, headers: { "content-encoding": "gzip" } };
    const response = await fetch(`${await server.url()}/v1/rides`, request);
    await response.text();
    outcome = String(response.status);
  };
  return { ...await capped(["process", "--listen", "127.0.0.1:0", "--state", folder.path], CAP, send), outcome };
}

/** The sizes at the limit and far past it, what each side must give, and the trial of a size. */
const LIMITS: Record<string, [at: number, far: number, outcomes: string[], (size: number) => Promise<Trial>]> = {
  "bytes in a line": [MIB, 4096 * MIB, ["joined", "malformed"], (size) => files({ rides: padded(RIDE, size, "}") })],
  "levels of nesting": [32, 500_000, ["joined", "malformed"], (depth) => {
    return files({ rides: `${RIDE},"a":${"[".repeat(depth - 1)}${"]".repeat(depth - 1)}}` });
  }],
  "an amount": [999_999_999, 1e300, ["joined", "malformed"], (amount) => {
    return files({ fares: `${FARE_HEADER}\n${FARE.replace("6.5", String(BigInt(amount)))}` });
  }],
  "columns": [1024, 400_000, ["joined", "refused"], (count) => {
    return files({ fares: [FARE_HEADER, FARE].map((line) => line + ",x".repeat(count - 7)).join("\n") });
  }],
  "bytes in an HTTP body": [16 * MIB, 4096 * MIB, ["200", "413"], post],
  "bytes in a GeoJSON map": [
    512 * MIB - 24,
    8192 * MIB,
    ["joined", "refused"],
    (size) => files({ map: padded(MAP, size) }),
  ],
};

export async function statedLimits(): Promise<void> {
  const lines = [["limit", "size", "outcome", "seconds", "peak MB"]];
  for (const [title, [at, far, [within, past], attempt]] of Object.entries(LIMITS)) {
    for (const size of [at, at + 1, far]) {
      const { outcome, seconds, peakMegabytes } = await attempt(size);
      assert.equal(outcome, size === at ? within : past, `${size} ${title}: ${outcome}`);
      lines.push([title, String(size), outcome, seconds.toFixed(2), peakMegabytes.toFixed(0)]);
    }
  }
  printTable(lines, 3);
}
