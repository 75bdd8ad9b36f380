/** Structs in Thrift's compact encoding. The work is done in fast/thrift.ts. */
import { fast, shared } from "./kernels.ts";

export const MAX_STRUCT_MIB = 16;

const copy = shared(Uint8Array, MAX_STRUCT_MIB << 20);
/** Of the struct that was walked last: field 3 at place 3, and field 1 of field 5 at place 51. NaN if it is absent. */
export const fields = shared(Float64Array, 100);

/** Returns the size of the struct that the bytes start with, or 0 if it is not whole. */
export function walkStruct(bytes: Uint8Array): number {
  copy.set(bytes);
  return fast.walkStruct(copy.byteOffset, bytes.length, fields.byteOffset);
}
