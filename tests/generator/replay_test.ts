import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { COLUMNS } from "../../src/events/columns.ts";
import type { GeneratorOptions } from "../../src/generator/generator.ts";
import { replay } from "../../src/generator/replay.ts";
import { zipOf } from "../io/archives.ts";
import { scratch } from "../support/cli.ts";
import { collect } from "./collect.ts";

const RIDE = "7,0012,VTS,1,,2013-01-13 10:04:27,2013-01-13 10:10:00,2,333,.57,-73.99,40.75,,";
const FARE = "7,0012,VTS,2013-01-13 10:04:27,CRD,6.5,0,0.5,-1.005,,7";
const RIDE_EVENT = '{"rateCode":1,"storeAndForwardFlag":"","dropoffTime":"2013-01-13T10:10:00+00:00",' +
  '"passengerCount":2,"tripTimeInSeconds":333,"tripDistanceInMiles":0.57,"pickupLon":-73.99,"pickupLat":40.75,' +
  '"dropoffLon":null,"dropoffLat":null,"medallion":7,"hackLicense":"0012","vendorId":"VTS",' +
  '"pickupTime":"2013-01-13T10:04:27+00:00"}';

async function replayed(rides: string | Uint8Array, fares: string | Uint8Array, options: GeneratorOptions = {}) {
  using folder = scratch();
  const files = { rides: [folder.write("r", rides)], fares: [folder.write("f", fares)], trips: [] };
  return await collect({ files, ...options });
}

Deno.test("files in any form give the same events", async () => {
  const backwards = (cells: readonly string[]) => cells.toReversed().join(";");
  const spreadsheet = (columns: readonly string[], row: string) =>
    `Report\r${backwards(columns).toUpperCase()}\r\r${backwards(row.split(","))}`
      .replaceAll(".", ",").replaceAll("2013-01-13", "13/01/2013");
  const forms = [
    [RIDE, FARE],
    [await zipOf({ r: RIDE_EVENT }), Buffer.from(`${COLUMNS.fares}\r\n${FARE}\r\n`, "utf16le")],
    [spreadsheet(COLUMNS.rides, RIDE), spreadsheet(COLUMNS.fares, FARE)],
  ];
  for (const [rides, fares] of forms) {
    const sent = await replayed(rides, fares);
    assert.deepEqual(sent.lines, { rides: [RIDE_EVENT], fares: [FARE] });
    assert.deepEqual([sent.rides[0].partitionKey, sent.fares[0].partitionKey], ["7_0012_VTS", "7_0012_VTS"]);
  }
});

Deno.test("bad rows are skipped and counted; odd ids and a second header are no fault", async () => {
  const odd = FARE.replace("7", '"{a,""b"');
  const rows = [COLUMNS.fares, FARE.replace("6.5", "six"), '"open', "x".repeat(3 << 20), "", odd];
  const { lines, tally } = await replayed(
    RIDE,
    [...rows, COLUMNS.fares.toReversed(), FARE.split(",").reverse()].join("\n"),
  );
  assert.deepEqual([lines.fares, tally.fares], [[odd, FARE], { sent: 2, skipped: 3 }]);
});

Deno.test("with a time zone, both streams say the same instant outright", async () => {
  const { lines } = await replayed(RIDE, FARE, { timeZone: "America/New_York" });
  assert.equal(JSON.parse(lines.rides[0]).pickupTime, "2013-01-13T15:04:27+00:00");
  assert.equal(lines.fares[0].split(",")[3], "2013-01-13 15:04:27+00:00");
});

Deno.test("neither a wrong clock nor a gap holds a replay up", async () => {
  using folder = scratch();
  const times = ["2013-01-13 10:00", "2050-01-01 00:00", "2013-01-13 10:02", "2013-01-13 10:01"];
  times.push(...Array(10).fill("2013-06-01 00:00"), "2013-06-01 00:03");
  const path = folder.write("f", times.map((time) => FARE.replace("2013-01-13 10:04:27", time)).join("\n"));
  const batches = await Array.fromAsync(
    replay("fares", { rides: [], fares: [path], trips: [] }, {
      groupBy: "pickup",
      timeZone: "UTC",
      onSkip: () => assert.fail(),
    }),
  );
  assert.deepEqual(batches.flat().map(({ dueMs }) => dueMs / 60_000), [0, 0, ...Array(12).fill(2), 5]);
});
