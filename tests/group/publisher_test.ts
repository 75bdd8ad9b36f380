import assert from "node:assert/strict";
import { Publisher } from "../../src/group/publisher.ts";
import { HOUR_MS } from "../support/model.ts";
import { Random } from "../support/random.ts";
import { World } from "./world.ts";

function instantWorld() {
  const world = Object.assign(new World(new Random(1)), { turn: () => Promise.resolve() });
  const publish = (partition: number, rides: number) => {
    const sums = { rides, fareCents: 100 * rides, tipCents: 0, distanceMillimiles: 0, cardTipCents: 0 };
    const partial = {
      partition,
      windowEndMs: HOUR_MS,
      sums: new Map([["Soho", {
        ...sums,
        cardDistanceMillimiles: 0,
        unmeasuredRides: rides,
        unmeasuredTipCents: 0,
        measuredCardRides: 0,
      }]]),
    };
    return new Publisher(world.database(world), HOUR_MS).write([partial], new AbortController().signal);
  };
  return { world, publish };
}

Deno.test("a former owner's old partial takes nothing from later totals", async () => {
  const { world, publish } = instantWorld();
  await publish(0, 10);
  await publish(0, 4);
  await publish(1, 1);
  assert.deepEqual([...world.table.values()].map(({ rides, fareCents }) => [rides, fareCents]), [[11, 1100]]);
});

Deno.test("a row is read only when the table lacks the former partials' total", async () => {
  const { world, publish } = instantWorld();
  await publish(0, 10);
  await publish(1, 1);
  assert.equal(world.readCount, 0);
  world.table.clear();
  await publish(2, 1);
  assert.equal(world.readCount, 1);
  // As after a writer that died between its partial and the rows.
  world.table.clear();
  await publish(2, 1);
  assert.deepEqual([...world.table.values()].map(({ rides }) => rides), [12]);
});
