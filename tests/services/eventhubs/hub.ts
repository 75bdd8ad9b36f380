/** What a stand-in hub holds: partitions of encoded events. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import rhea from "rhea";

// deno-lint-ignore no-explicit-any
export const types = rhea.types as any;

function section(code: number, value: unknown): Buffer {
  const writer = new types.Writer();
  writer.write(types.described(types.wrap_ulong(code), value));
  return Buffer.from(writer.toBuffer());
}

export interface StoredEvent {
  sequence: number;
  timeMs: number;
  key?: string;
  /** Bytes are an AMQP data section, and anything else an AMQP value. */
  body: unknown;
  encoded: Buffer;
}

export class Partition {
  events: StoredEvent[] = [];
  /** The sequence number of `events[0]`. */
  first = 0;
  /** Called when there is more to read. */
  readonly watchers = new Set<() => void>();

  get last() {
    return this.first + this.events.length - 1;
  }

  append(body: unknown, key?: string) {
    const sequence = this.last + 1, timeMs = Date.now();
    const annotations = types.wrap_symbolic_map({
      "x-opt-sequence-number": types.wrap_long(sequence),
      "x-opt-offset": offsetOf(sequence),
      "x-opt-enqueued-time": types.wrap_timestamp(timeMs),
      ...key === undefined ? {} : { "x-opt-partition-key": key },
    });
    const content = body instanceof Uint8Array
      ? section(0x75, types.wrap_binary(Buffer.from(body)))
      : section(0x77, types.wrap(body));
    this.events.push({ sequence, timeMs, key, body, encoded: Buffer.concat([section(0x72, annotations), content]) });
    for (const watcher of this.watchers) watcher();
  }

  /** Drops the oldest events, as retention does. */
  expire(count: number) {
    this.first += this.events.splice(0, count).length;
  }

  properties() {
    return {
      begin_sequence_number: types.wrap_long(Math.min(this.first, this.last)),
      is_partition_empty: this.events.length === 0,
      last_enqueued_sequence_number: types.wrap_long(this.last),
      last_enqueued_offset: offsetOf(this.last),
      last_enqueued_time_utc: types.wrap_timestamp(this.events.at(-1)?.timeMs ?? 0),
    };
  }

  /** The first sequence number that a reader's filter lets through. */
  startOf(filter: string) {
    const [, name, operator, value] = /^amqp\.annotation\.x-opt-([a-z-]+) (>=?) '(.*)'$/.exec(filter) ?? [];
    if (value === "@latest") return this.last + 1;
    if (name === "enqueued-time") return this.events.find(({ timeMs }) => timeMs > +value)?.sequence ?? this.last + 1;
    const sequence = name === "offset" && value !== "-1" ? Number(value) / OFFSET_STEP : Number(value);
    return sequence <= this.last ? sequence + Number(operator === ">") : undefined;
  }
}

/** Offsets differ from sequence numbers, so that a client which mixes them up fails. */
const OFFSET_STEP = 512;

function offsetOf(sequence: number) {
  return String(sequence < 0 ? -1 : sequence * OFFSET_STEP);
}

export class Hub {
  readonly createdMs = Date.now();
  readonly partitions: Partition[];
  /** How many events each accepted send held. */
  readonly batchSizes: number[] = [];
  #turn = 0;

  constructor(partitionCount: number) {
    this.partitions = Array.from({ length: partitionCount }, () => new Partition());
  }

  /** The service's hash is not published. Like this one, it depends only on the key and the partition count. */
  partitionFor(key: string | undefined) {
    const hash = key === undefined ? this.#turn++ : createHash("md5").update(key).digest().readUInt32LE();
    return this.partitions[hash % this.partitions.length];
  }

  append(text: string, key?: string) {
    this.partitionFor(key).append(Buffer.from(text), key);
  }

  events() {
    return this.partitions.flatMap(({ events }) => events);
  }
}
