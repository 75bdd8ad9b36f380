import assert from "node:assert/strict";
import { Output } from "../../src/io/output.ts";
import { scratch } from "../support/cli.ts";

Deno.test("a long output appears whole at its end, or not at all", () => {
  using folder = scratch();
  const path = folder.write("rows.csv", "old"), piece = new Uint8Array(3 << 20).fill(65);
  for (const finishes of [false, true]) {
    {
      using output = new Output(path);
      for (let i = 0; i < 7; i++) output.writeBytes(piece);
      assert.equal(Deno.readTextFileSync(path), "old");
      if (finishes) output.finish();
    }
    assert.deepEqual([...Deno.readDirSync(folder.path)].map(({ name }) => name), ["rows.csv"]);
    assert.equal(Deno.statSync(path).size, finishes ? 7 * piece.length : 3);
  }
});
