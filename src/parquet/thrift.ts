/** A check of Thrift's compact encoding, in which footers and page headers are written. */
import { readVarInt } from "hyparquet/src/thrift.js";

const LIST = 9, STRUCT = 12;

/** Walks one struct, and throws if it runs past the end. The library makes a list as long as damaged bytes ask. */
export function checkThrift(view: DataView): void {
  const reader = { view, offset: 0 }, byte = (): number => view.getUint8(reader.offset++);
  const skipStruct = (): void => {
    for (let field = byte(); field & 15; field = byte()) {
      if (field < 16) readVarInt(reader);
      // A field that is true or false has its value in its type.
      if ((field & 15) > 2) skip(field & 15);
    }
  };
  const skip = (type: number): void => {
    if (type === STRUCT) skipStruct();
    else if (type === LIST) {
      const head = byte();
      for (let left = head >> 4 === 15 ? readVarInt(reader) : head >> 4; left > 0; left--) skip(head & 15);
    } else if (type <= 3) byte();
    else if (type <= 6) readVarInt(reader);
    else if (type <= 8) {
      const sizeBytes = type === 7 ? 8 : readVarInt(reader) >>> 0;
      if ((reader.offset += sizeBytes) > view.byteLength) throw new Error("it ends within a value");
    } else throw new Error(`it has a value of the unknown type ${type}`);
  };
  skipStruct();
}
