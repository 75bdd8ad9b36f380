/** A walk through Thrift's compact encoding, in which footers and page headers are written. */

const TRUE = 1, FALSE = 2, BYTE = 3, I32 = 5, I64 = 6, DOUBLE = 7, BINARY = 8, LIST = 9, STRUCT = 12;
/** A field with a higher number is passed over. */
const MAX_FIELD = 9;

/** Each step throws if it runs past the end. The library would make a list as long as damaged bytes ask. */
export class Thrift {
  /** Where the next value starts. */
  at = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  #byte(): number {
    if (this.at >= this.#bytes.length) throw new Error("it ends within a value");
    return this.#bytes[this.at++];
  }

  /** Its low 32 bits. */
  #varint(): number {
    let value = 0;
    for (let shift = 0, byte = 128; byte > 127; shift += 7) {
      byte = this.#byte();
      if (shift < 32) value |= (byte & 127) << shift;
    }
    return value;
  }

  #signed(): number {
    const value = this.#varint();
    return value >>> 1 ^ -(value & 1);
  }

  #skip(type: number): void {
    if (type === STRUCT) this.struct();
    else if (type === LIST) {
      const head = this.#byte();
      for (let left = head >> 4 === 15 ? this.#varint() : head >> 4; left > 0; left--) this.#skip(head & 15);
    } else if (type <= BYTE) this.#byte();
    else if (type <= I64) this.#varint();
    else if (type <= BINARY) {
      const sizeBytes = type === DOUBLE ? 8 : this.#varint() >>> 0;
      if ((this.at += sizeBytes) > this.#bytes.length) throw new Error("it ends within a value");
    } else throw new Error(`it has a value of the unknown type ${type}`);
  }

  /** Walks a struct. `numbers` gets its 32-bit and true-or-false fields: field 3 at 3, and field 1 of field 5 at 51. */
  struct(numbers?: number[], outer: number = 0): void {
    for (let field = 0, head = this.#byte(), type; (type = head & 15); head = this.#byte()) {
      field = head < 16 ? this.#signed() : field + (head >> 4);
      const kept = field > 0 && field <= MAX_FIELD ? numbers : undefined;
      if (type === STRUCT) this.struct(outer === 0 ? kept : undefined, field * 10);
      else if (type > FALSE && type !== I32) this.#skip(type);
      else {
        // A field that is true or false has its value in its type.
        const value = type === I32 ? this.#signed() : Number(type === TRUE);
        if (kept) kept[outer + field] = value;
      }
    }
  }
}
