/** Finds the fields of a JSON object. */
import { Role } from "../roles.ts";
import { CLOSE_BRACE, NULL_WORD, numberEnd, skipSpaces, stringEnd, valueEnd } from "./json_values.ts";
import { byteAt, COLON, COMMA, maskOf, QUOTE } from "./scan.ts";
import { clearFields, setField } from "./split.ts";
import { meaningOf } from "./words.ts";

/** How each pair of the last object began, in 32 bytes: its text up to the colon, then that text's length and the field. */
const HEADS: usize = memory.data(64 * 32, 16);
const LENGTH: usize = 30, FIELD: usize = 31;

/** How many bytes are alike from these two addresses on, up to 32. */
function alikeCount(a: usize, b: usize): usize {
  const low = i8x16.eq(v128.load(a), v128.load(b)), high = i8x16.eq(v128.load(a, 16), v128.load(b, 16));
  return ctz(~inline.always(maskOf(low, high)));
}

/** Reads from a brace or comma up to the colon after a key, and notes that in `head`. Returns where it ends, or 0. */
function readHead(start: usize, head: usize): usize {
  const name = skipSpaces(start + 1) + 1, end = stringEnd(name);
  if (byteAt(name - 1) !== QUOTE || load<u16>(end) !== QUOTE + COLON * 256) return 0;
  const length = end + 2 - start;
  v128.store(head, v128.load(start));
  v128.store(head, v128.load(start, 16), 16);
  // A head that is too long to keep gets a length that nothing can match.
  store<u8>(head, length > LENGTH ? 255 : length, LENGTH);
  // Unknown keys share field 0, which nobody reads.
  store<u8>(head, meaningOf(Role.Ignored, name, end), FIELD);
  return end + 2;
}

/** Splits a JSON object whose known keys have numbers, null or ASCII with no escapes. Returns its end, or 0. */
export function splitObject(start: usize): usize {
  clearFields();
  let at = start, pair: usize = 0, seen: u32 = 0;
  do {
    // Keys nearly always come as in the line before, and then the processor need not wait to learn their lengths.
    const head = HEADS + (pair++ & 63) * 32, length = load<u8>(head, LENGTH);
    if (length && inline.always(alikeCount(at, head)) >= length) at += length;
    else if (!(at = readHead(at, head))) return 0;
    const field = load<u8>(head, FIELD), value = skipSpaces(at);
    // Of two keys for one column, the general decoder knows which counts.
    if (seen >> field & 1) return 0;
    seen |= 1 << field & ~1;
    if (byteAt(value) === QUOTE && byteAt(at = inline.always(stringEnd(value + 1))) === QUOTE) {
      setField(field, value + 1, at++);
    } else if (load<u32>(value) === NULL_WORD) setField(field, at = value + 4, at);
    else if ((at = inline.always(numberEnd(value)))) setField(field, value, at);
    else if (field !== 0 || !(at = valueEnd(value, 1))) return 0;
    at = skipSpaces(at);
  } while (byteAt(at) === COMMA);
  return byteAt(at) === CLOSE_BRACE ? at + 1 : 0;
}
