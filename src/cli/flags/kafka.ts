/** The flags for Kafka. */
import type { Stream } from "../../events/types.ts";
import { durationMs, oneOf, onOrOff, text } from "../../values.ts";
import type { Flags, Settings } from "../command.ts";
import type { AzureSettings } from "./azure.ts";

function sessionMs(value: string): number {
  const timeMs = durationMs(value);
  if (timeMs < 1000 || timeMs > 1_800_000) throw new Error("expected 1 second to 30 minutes");
  return timeMs;
}

export const kafkaFlags = {
  "kafka-tls": {
    value: "on|off",
    parse: onOrOff,
    help: "Whether Kafka is reached over TLS. On with a login or a certificate, unless set",
  },
  "kafka-ca": { value: "FILE", parse: text, help: "Kafka: trust the certificates in this PEM file, and no others" },
  "kafka-cert": { value: "FILE", parse: text, help: "Kafka: the client's certificate, as PEM" },
  "kafka-key": {
    value: "FILE",
    parse: text,
    help: "Its private key, unless that is in the same file. CURBSIDE_KAFKA_KEY_PASSWORD opens an encrypted one",
  },
  "kafka-sasl": {
    value: "MECHANISM",
    parse: oneOf("plain", "scram-sha-256", "scram-sha-512", "oauthbearer"),
    help:
      "How CURBSIDE_KAFKA_USERNAME and CURBSIDE_KAFKA_PASSWORD log in: plain (unless set), scram-sha-256 or -512. " +
      "Or oauthbearer, to log in with Entra ID",
  },
  "kafka-oauth-scope": {
    value: "SCOPE",
    parse: text,
    help: "What the Entra ID token is for: https://BROKER/.default, unless set",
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
