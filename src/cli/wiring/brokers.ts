/** From `--rides` and `--fares` to a broker's reader or writer. */
import { UsageError } from "../../errors.ts";
import type { Stream } from "../../events/types.ts";
import type { Reader, Writer } from "../../transports/transport.ts";
import { type BrokerSettings, isPath, schemeOf } from "../flags/brokers.ts";
import { findEventHub, openEventHubReader, openEventHubWriter } from "./azure.ts";
import { findKafka, openKafkaReader, openKafkaWriter } from "./kafka.ts";

function unknownScheme(stream: Stream, scheme: string | undefined): UsageError {
  return new UsageError(
    `--${stream} cannot start with ${scheme}://. Give a local path, eventhubs://NAMESPACE/HUB or kafka://host:port/TOPIC.`,
  );
}

/** Gives undefined if no broker is set up for the stream. */
export async function openBrokerReader(stream: Stream, settings: BrokerSettings): Promise<Reader | undefined> {
  const scheme = schemeOf(settings[stream]);
  if (scheme?.startsWith("http")) {
    throw new UsageError(
      `To take ${stream} over HTTP, leave --${stream} out and give --listen host:port. To read a file from the web, ` +
        "download it first.",
    );
  }
  const topic = await findKafka(stream, settings);
  if (topic) return openKafkaReader(topic, settings);
  if (scheme && scheme !== "eventhubs") throw unknownScheme(stream, scheme);
  const hub = await findEventHub(stream, settings[stream], settings);
  return hub && openEventHubReader(hub, stream, settings);
}

/** Gives undefined if the target is a file or an HTTP address, or if there is none. */
export async function openBrokerWriter(
  stream: Stream,
  settings: BrokerSettings,
  header: string | undefined,
): Promise<Writer | undefined> {
  const scheme = schemeOf(settings[stream]);
  if (isPath(settings[stream]) || scheme?.startsWith("http")) return undefined;
  const topic = await findKafka(stream, settings);
  if (topic) return openKafkaWriter(topic, settings, header);
  if (scheme && scheme !== "eventhubs") throw unknownScheme(stream, scheme);
  const hub = await findEventHub(stream, settings[stream], settings);
  return hub && openEventHubWriter(hub, header);
}
