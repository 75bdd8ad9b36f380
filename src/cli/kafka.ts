/** The flags for Kafka. The client is loaded only when it is used. */
import { join } from "node:path";
import { UsageError } from "../errors.ts";
import type { Stream } from "../events/types.ts";
import { hideSecret } from "../telemetry/log.ts";
import type { Membership } from "../transports/kafka/membership.ts";
import type { KafkaReader } from "../transports/kafka/reader.ts";
import { hubTarget, type KafkaTarget, parseKafkaUrl } from "../transports/kafka/target.ts";
import type { Reader, Writer } from "../transports/transport.ts";
import { type AzureSettings, eventHubFlags, findEventHub, readCertificates } from "./azure.ts";
import type { Flags, Settings } from "./command.ts";
import { durationMs, oneOf, onOrOff, text } from "../values.ts";

function sessionMs(value: string): number {
  const timeMs = durationMs(value);
  if (timeMs < 1000 || timeMs > 1_800_000) throw new Error("expected 1 second to 30 minutes");
  return timeMs;
}

export const kafkaFlags = {
  "kafka-tls": {
    value: "on|off",
    parse: onOrOff,
    help: "Whether Kafka is reached over TLS. On with a login or --kafka-ca, unless set",
  },
  "kafka-ca": { value: "FILE", parse: text, help: "Kafka: trust the certificates in this PEM file, and no others" },
  "kafka-sasl": {
    value: "MECHANISM",
    parse: oneOf("plain", "scram-sha-256", "scram-sha-512"),
    help: "How CURBSIDE_KAFKA_USERNAME and CURBSIDE_KAFKA_PASSWORD log in: plain (unless set), scram-sha-256 or -512",
  },
  "kafka-compression": {
    value: "CODEC",
    parse: oneOf("none", "gzip", "snappy", "lz4", "zstd"),
    default: "none",
    help: "How generate compresses: none, gzip, snappy, lz4 or zstd. All are read",
  },
  "kafka-session-timeout": {
    value: "DURATION",
    parse: sessionMs,
    default: "10 seconds",
    help: "How long a processor may be silent before its consumer group drops it",
  },
  "event-hubs-protocol": {
    value: "NAME",
    parse: oneOf("amqp", "kafka"),
    default: "amqp",
    help: "How Event Hubs is reached: amqp, or kafka for its Kafka endpoint",
  },
  "scale-out": {
    value: "on|off",
    parse: onOrOff,
    default: "on",
    help: "Whether processors with the same Kafka topics and --cassandra-host share the partitions",
  },
} satisfies Flags;

export type KafkaSettings = Settings<typeof kafkaFlags> & AzureSettings & Record<Stream, string | undefined>;

function loginOf(settings: KafkaSettings): KafkaTarget["login"] {
  const [user, value] = ["USERNAME", "PASSWORD"].map((name) => Deno.env.get(`CURBSIDE_KAFKA_${name}`));
  hideSecret(value ?? "");
  if (!user && !value && !settings["kafka-sasl"]) return undefined;
  if (!user || !value) {
    throw new UsageError("A login to Kafka needs both CURBSIDE_KAFKA_USERNAME and CURBSIDE_KAFKA_PASSWORD.");
  }
  const mechanism = (settings["kafka-sasl"] ?? "plain").toUpperCase() as NonNullable<KafkaTarget["login"]>["mechanism"];
  return { mechanism, user, password: { value, source: "the variable CURBSIDE_KAFKA_PASSWORD" } };
}

/** Gives undefined unless the stream is in Kafka, or in Event Hubs by way of its Kafka endpoint. */
export async function findKafka(stream: Stream, settings: KafkaSettings): Promise<KafkaTarget | undefined> {
  const place = settings[stream], { "kafka-ca": caPath, "kafka-tls": tls } = settings;
  const readCa = (): string | undefined => caPath && readCertificates(caPath, "--kafka-ca");
  if (place === undefined || /^eventhubs:/i.test(place)) {
    const hub = settings["event-hubs-protocol"] === "kafka" && await findEventHub(stream, place, settings);
    return hub ? hubTarget(hub, readCa()) : undefined;
  }
  if (!/^kafka:/i.test(place)) return undefined;
  if (caPath && tls === false) throw new UsageError("Give either --kafka-ca or --kafka-tls off, but not both.");
  const target = parseKafkaUrl(place, `--${stream}`), [{ host }] = target.brokers, login = loginOf(settings);
  if (!login && /\.servicebus\.[a-z.]+$/.test(host)) {
    return hubTarget((await findEventHub(stream, `eventhubs://${host}/${target.topic}`, settings))!, readCa());
  }
  return { ...target, login, tls: tls ?? Boolean(login ?? caPath) ? { ca: readCa() } : undefined };
}

export async function openKafkaReader(target: KafkaTarget, settings: KafkaSettings): Promise<KafkaReader> {
  const { KafkaReader } = await import("../transports/kafka/reader.ts");
  const { Topic } = await import("../transports/kafka/topic.ts");
  return new KafkaReader(await Topic.open(target), settings["accept-data-loss"]);
}

export function isKafka(reader: Reader | undefined): reader is KafkaReader {
  return reader !== undefined && "topic" in reader;
}

export async function openKafkaWriter(
  target: KafkaTarget,
  settings: KafkaSettings,
  header: string | undefined,
): Promise<Writer> {
  const { KafkaWriter } = await import("../transports/kafka/writer.ts");
  const { Topic } = await import("../transports/kafka/topic.ts");
  return new KafkaWriter(await Topic.open(target), header, settings["kafka-compression"]);
}

/** One group holds both topics. Kafka's groups, unlike those of Event Hubs, span topics, so the default names them. */
export function groupName(readers: KafkaReader[], settings: KafkaSettings): string {
  const given = new Set([settings["taxi-ride-consumer-group"], settings["taxi-fare-consumer-group"]]);
  given.delete(eventHubFlags["taxi-ride-consumer-group"].default);
  return (given.size > 0 ? [...given] : ["curbside", ...readers.map(({ topic }) => topic.target.topic)]).join(".");
}

export async function openSeat(
  readers: KafkaReader[],
  settings: KafkaSettings & { drain: boolean },
  job: string | null,
  folder: string,
): Promise<Membership> {
  const { Membership } = await import("../transports/kafka/membership.ts");
  return new Membership(readers, {
    group: groupName(readers, settings),
    job,
    sessionTimeoutMs: settings["kafka-session-timeout"],
    idFile: join(folder, "kafka-member"),
    drain: settings.drain,
  });
}

/** Calls `work` once the group has no other processor. Its signal also aborts if the group later turns this one away. */
export async function whileAlone(
  seat: Membership,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const over = new AbortController(), signal = AbortSignal.any([stop, over.signal]);
  const seated = Promise.withResolvers<void>();
  const sitting = seat.run(signal, () => seated.resolve()).finally(() => over.abort());
  try {
    await Promise.race([seated.promise, sitting]);
    if (!signal.aborted) await work(signal);
  } finally {
    over.abort();
    await seat.leave();
  }
  await sitting;
}
