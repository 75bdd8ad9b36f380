/** A stand-in for an Event Hubs namespace. It holds its events in memory. */
import { once } from "node:events";
import type { Server, Socket } from "node:net";
import type { Certificates } from "./certificates.ts";
import type { LocalEntra } from "./entra.ts";
import { Namespace } from "./eventhubs/namespace.ts";
import { Tokens } from "./eventhubs/tokens.ts";
import { freePort } from "./tools.ts";

export interface EventHubsOptions {
  /** Of the hubs `taxi-ride` and `taxi-fare`. */
  partitions?: [number, number];
  maxMessageBytes?: number;
  /** Serve over TLS. */
  certificates?: Certificates;
  /** Also take this one's tokens. */
  entra?: LocalEntra;
}

const GROUPS = ["$Default", "taxi-ride-eh-cg", "taxi-fare-eh-cg"];

export async function startEventHubs(options: EventHubsOptions = {}) {
  const { partitions = [8, 8], maxMessageBytes = 1 << 20, certificates, entra } = options;
  const tokens = new Tokens(entra), namespace = new Namespace(tokens, GROUPS, maxMessageBytes);
  const rides = namespace.createHub("taxi-ride", partitions[0]),
    fares = namespace.createHub("taxi-fare", partitions[1]);
  const port = freePort(), sockets = new Set<Socket>();
  let server: Server;

  const start = async () => {
    const tls = certificates && { transport: "tls", cert: certificates.cert, key: certificates.key };
    const settings = { host: "127.0.0.1", port, max_frame_size: 65_536, channel_max: 4999, tcp_no_delay: true, ...tls };
    server = namespace.container.listen(settings as { port: number });
    server.on(tls ? "secureConnection" : "connection", (socket: Socket) => {
      sockets.add(socket.once("close", () => sockets.delete(socket)));
    });
    await once(server, "listening");
  };
  const dropConnections = () => {
    // With an error, or rhea would not learn that its links are gone.
    for (const socket of sockets) socket.destroy(new Error("dropped"));
  };
  const stop = () => {
    server.close();
    dropConnections();
    return Promise.resolve();
  };
  const connectionString = (hub: string, policy: keyof Tokens["policies"] = "all") =>
    `Endpoint=sb://localhost:${port}/;SharedAccessKeyName=${policy};SharedAccessKey=${tokens.policies[policy].key};` +
    `${certificates ? "" : "UseDevelopmentEmulator=true;"}EntityPath=${hub}`;

  await start();
  return {
    port,
    namespace,
    rides,
    fares,
    connectionString,
    env: { RIDE_EVENT_HUB: connectionString("taxi-ride"), FARE_EVENT_HUB: connectionString("taxi-fare") },
    keys: Object.values(tokens.policies).map(({ key }) => key),
    dropConnections,
    start,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

export type LocalEventHubs = Awaited<ReturnType<typeof startEventHubs>>;
