import type { Random } from "./random.ts";

const PIECES = [
  ...'",;\t|\\{}[]:.-+eETZ /\r\n\0 09',
  "\r\n",
  '""',
  "null",
  "\\u0041",
  "é",
  "\ufeff",
  "1e999",
  "00000000000000000",
]
  .map((piece) => [...new TextEncoder().encode(piece)]);

/** A few seeded edits of the kinds that break parsers: dropped, doubled, swapped-in and random bytes. */
export function mutate(random: Random, original: string | Uint8Array): Uint8Array {
  const bytes = [...typeof original === "string" ? new TextEncoder().encode(original) : original];
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(bytes.length + 1), from = random.below(bytes.length);
    const piece = random.pick([
      [],
      random.pick(PIECES),
      random.pick(PIECES),
      [48 + random.below(10)],
      [random.below(256)],
      bytes.slice(from, from + random.below(30)),
    ]);
    bytes.splice(at, random.pick([0, 1, 1, random.below(20)]), ...piece);
  }
  return Uint8Array.from(bytes);
}
