/** Where a topic is and how to log in. This file is light: it does not load the client. */
import { UsageError } from "../../errors.ts";
import type { Secret } from "../../secrets/secrets.ts";
import type { EventHub } from "../eventhubs/hub.ts";

export interface Broker {
  host: string;
  port: number;
}

export interface KafkaTarget {
  brokers: Broker[];
  topic: string;
  /** `ca` is PEM text to trust instead of the usual authorities. */
  tls?: { ca?: string; cert?: string; key?: string };
  login?: PasswordLogin | EntraLogin;
}

export interface PasswordLogin {
  mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  user: string;
  password: Secret;
}

export interface EntraLogin {
  mechanism: "OAUTHBEARER";
  scope: string;
}

/** Event Hubs wants a token for the namespace's own name. */
export function entraLogin({ host }: Broker, scope: string = `https://${host}/.default`): EntraLogin {
  return { mechanism: "OAUTHBEARER", scope };
}

const KAFKA_PORT = 9092, EVENT_HUBS_PORT = 9093;

function parseBroker(address: string, defaultPort: number): Broker | undefined {
  const [, host, port = defaultPort] = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(address) ?? [];
  if (!host || Number(port) < 1 || Number(port) > 65_535) return undefined;
  return { host: host.replace(/^\[|\]$/g, "").toLowerCase(), port: Number(port) };
}

export function parseKafkaUrl(url: string, flag: string): KafkaTarget {
  const [, addresses = "", topic] = /^kafka:\/\/([^/]+)\/([\w.-]{1,249})\/?$/i.exec(url) ?? [];
  const brokers = addresses.split(",").map((address) => parseBroker(address, KAFKA_PORT));
  if (brokers.every((broker) => broker !== undefined)) return { brokers, topic };
  throw new UsageError(`${flag} must look like kafka://host:port/TOPIC, with commas between several brokers.`);
}

/** Event Hubs takes its connection string as a password. Without one, the login is by Entra ID. */
export function hubTarget({ host, name, connectionString }: EventHub, ca: string | undefined): KafkaTarget {
  const broker = parseBroker(host, EVENT_HUBS_PORT)!;
  return {
    brokers: [broker],
    topic: name,
    tls: { ca },
    login: connectionString
      ? { mechanism: "PLAIN", user: "$ConnectionString", password: connectionString }
      : entraLogin(broker),
  };
}

export function addressOf({ host, port }: Broker): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export function urlOf({ brokers, topic }: KafkaTarget): string {
  return `kafka://${brokers.map(addressOf)}/${topic}`;
}
