/** The bare client, with the fetch sizes that suit it best. It only counts: kafka_bare.ts PORT EVENTS TOPIC… */
import { Consumer } from "@platformatic/kafka";

const [port, events, ...topics] = Deno.args;
const consumer = new Consumer({
  clientId: "bare",
  groupId: crypto.randomUUID(),
  bootstrapBrokers: [`127.0.0.1:${port}`],
});
const stream = await consumer.consume({
  topics,
  mode: "earliest",
  autocommit: false,
  maxBytes: 2 << 20,
  maxBytesPerPartition: 128 << 10,
  maxWaitTime: 100,
});
let left = Number(events);
stream.on("data", () => --left === 0 && Deno.exit(0));
