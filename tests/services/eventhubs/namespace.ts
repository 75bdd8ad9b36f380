/** The AMQP conventions of Event Hubs: tokens, questions, and links that send and receive. */
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import rhea, { type AmqpError, type Connection, type EventContext, type Message, type Sender } from "rhea";
import { Hub, type Partition, types } from "./hub.ts";
import { covers, pathOf, type Right, type Tokens } from "./tokens.ts";

const BATCH_FORMAT = 0x80013700;
const NODES = ["$cbs", "$management"];
const MAX_QUESTIONS_A_SECOND = 50, MAX_READERS = 5;

interface Reading {
  link: Sender;
  partition: Partition;
  group: string;
  epoch?: number;
  pump(): void;
}

const notFound = (path: string) => ({
  condition: "amqp:not-found",
  description: `The messaging entity '${path}' could not be found. TrackingId:0`,
});

export const busy = (waitSeconds?: number) => ({
  condition: "com.microsoft:server-busy",
  description: "The request was terminated because the namespace is being throttled. Error code : 50002." +
    (waitSeconds ? ` Please wait ${waitSeconds} seconds and try again.` : ""),
});

export class Namespace {
  readonly container = rhea.create_container({ autoaccept: false });
  readonly hubs = new Map<string, Hub>();
  readonly faults = {
    /** Refuse the next sends with these. */
    sendErrors: [] as AmqpError[],
    /** Refuse this many questions as server-busy. */
    busyQuestions: 0,
    /** Send no events, though questions are answered. */
    withholdEvents: false,
    /** Leave questions unanswered. */
    ignoreQuestions: false,
  };
  /** Events sent to readers, their links and consumer groups, and the questions that were refused as too many. */
  readonly served = { events: 0, links: 0, groups: new Set<string>(), excessQuestions: 0 };
  /** When each hub was asked, in the last second. */
  readonly #askedMs = new Map<Hub, number[]>();
  readonly #connections = new Set<Connection>();
  readonly #readings = new Set<Reading>();
  readonly #claims = new WeakMap<Connection, Map<string, Right[]>>();

  constructor(private tokens: Tokens, private groups: string[], private maxMessageBytes: number) {
    const { container } = this;
    container.sasl_server_mechanisms.enable_anonymous();
    container.on("connection_open", ({ connection }) => {
      padFrames(connection);
      this.#connections.add(connection);
    });
    container.on("session_open", ({ session }) => session.local.begin.handle_max = 255);
    container.on("receiver_open", (context) => this.#openInbound(context));
    container.on("sender_open", (context) => this.#openOutbound(context));
    container.on("message", (context) => {
      const address = context.receiver.target.address;
      if (NODES.includes(address)) this.#answer(context, address);
      else this.#store(context, pathOf(address));
    });
    // A client that goes away is no fault of the server's.
    for (const event of ["disconnected", "error", "protocol_error", "connection_error", "session_error"]) {
      container.on(event, () => {});
    }
  }

  #refusal(connection: Connection, path: string, right: Right): AmqpError | undefined {
    const claims = [...this.#claims.get(connection) ?? []];
    if (!claims.some(([scope, rights]) => covers(scope, path) && rights.includes(right))) {
      return {
        condition: "amqp:unauthorized-access",
        description: `Unauthorized access. '${right}' claim(s) are required.`,
      };
    }
    if (!this.hubs.has(path.split("/")[0])) return notFound(path);
  }

  #openInbound({ connection, receiver }: EventContext) {
    const link = receiver!, { address } = link.target;
    const refusal = NODES.includes(address) ? undefined : this.#refusal(connection, pathOf(address), "Send");
    if (refusal) return link.close(refusal);
    link.set_source({ address: link.source?.address });
    link.set_target({ address });
    attachOf(link).max_message_size = this.maxMessageBytes;
  }

  #openOutbound({ connection, sender }: EventContext) {
    const link = sender!, { address, filter } = link.source;
    const refusal = NODES.includes(address) ? undefined : this.#read(connection, link, pathOf(address));
    if (refusal) return link.close(refusal);
    link.set_source({ address, filter });
    link.set_target({ address: link.target?.address });
    attachOf(link).snd_settle_mode = 1;
  }

  #read(connection: Connection, link: Sender, path: string): AmqpError | undefined {
    const refusal = this.#refusal(connection, path, "Listen");
    if (refusal) return refusal;
    const [name, , group, , id] = path.split("/"), partition = this.hubs.get(name)!.partitions[Number(id)];
    if (!partition || !this.groups.some((known) => known.toLowerCase() === group)) return notFound(path);
    const filter = link.source.filter?.["apache.org:selector-filter:string"];
    let next = filter ? partition.startOf(filter.value ?? filter)! : 0, sent = 0, due = false;
    if (next === undefined) {
      return { condition: "com.microsoft:argument-error", description: "The supplied position is invalid." };
    }
    const epoch: number | undefined = link.properties?.["com.microsoft:epoch"];
    const stolen = { condition: "amqp:link:stolen", description: "A receiver with a higher epoch exists." };
    const rivals = this.#open().filter((other) => other.partition === partition && other.group === group);
    if (rivals.some((rival) => (rival.epoch ?? -1) > (epoch ?? -1))) return stolen;
    if (epoch !== undefined) { for (const rival of rivals) rival.link.close(stolen); }
    else if (rivals.length >= MAX_READERS) {
      return {
        condition: "amqp:resource-limit-exceeded",
        description: "Exceeded the maximum number of allowed receivers per partition in a consumer group which is 5.",
      };
    }

    const send = () => {
      due = false;
      if (!link.is_open() || this.faults.withholdEvents) return;
      // rhea queues deliveries beyond the credit, so they are counted here.
      const { credit, delivery_count } = link as unknown as Record<string, number>;
      // rhea writes each frame by itself, which would make the stand-in slower than its clients.
      const socket: Socket = connection.socket;
      socket.cork();
      setImmediate(() => socket.uncork());
      for (next = Math.max(next, partition.first); next <= partition.last; next++, sent++, this.served.events++) {
        if (sent >= delivery_count + credit || !link.sendable()) return;
        link.send(partition.events[next - partition.first].encoded, undefined, 0);
      }
    };
    const pump = () => {
      if (!due) setImmediate(send);
      due = true;
    };
    link.on("sendable", pump);
    partition.watchers.add(pump);
    this.#readings.add({ link, partition, group, epoch, pump });
    this.served.groups.add(group);
    this.served.links++;
  }

  #open() {
    for (const reading of this.#readings) {
      if (reading.link.is_open()) continue;
      reading.partition.watchers.delete(reading.pump);
      this.#readings.delete(reading);
    }
    return [...this.#readings];
  }

  /** The credit that readers have granted and the hubs have not used. */
  unusedCredit() {
    return this.#open().reduce((sum, { link }) => sum + (link as unknown as { credit: number }).credit, 0);
  }

  /** Ends `withholdEvents`. */
  release() {
    this.faults.withholdEvents = false;
    for (const { pump } of this.#open()) pump();
  }

  /** Closes every reader's link, as the service does when it moves a partition. */
  detachReaders(condition = "amqp:link:detach-forced") {
    for (const { link } of this.#open()) link.close({ condition, description: "The link was detached." });
  }

  /** Ends, with AMQP's own frames, every connection, or every session or link of one kind. */
  end(what: "connection" | "session" | "link", of: "$cbs" | "$management" | "events", error?: AmqpError) {
    const isChosen = ({ source, target }: Sender) =>
      (NODES.find((node) => [source?.address, target?.address].includes(node)) ?? "events") === of;
    for (const connection of this.#connections) {
      if (!connection.is_open()) this.#connections.delete(connection);
      else if (what === "connection") connection.close(error);
      else connection.each_link((link: Sender) => (what === "link" ? link : link.session).close(error), isChosen);
    }
  }

  #store({ message, delivery, receiver }: EventContext, path: string) {
    if (!receiver!.is_open()) return;
    const error = this.faults.sendErrors.shift();
    if (error) return delivery!.reject(error);
    const isBatch = delivery!.format === BATCH_FORMAT, raw = message as unknown as Buffer;
    if (isBatch && raw.length > this.maxMessageBytes) {
      return delivery!.reject({
        condition: "amqp:link:message-size-exceeded",
        description: "The message is too large.",
      });
    }
    const envelope = isBatch ? rhea.message.decode(raw) : message!;
    const messages = isBatch ? [envelope.body.content].flat().map(rhea.message.decode) : [envelope];
    const [name, , id] = path.split("/"), hub = this.hubs.get(name)!;
    const key = envelope.message_annotations?.["x-opt-partition-key"]?.toString();
    const partition = id === undefined ? hub.partitionFor(key) : hub.partitions[Number(id)];
    for (const { body } of messages) partition.append(body?.typecode === 0x75 ? Buffer.from(body.content) : body, key);
    hub.batchSizes.push(messages.length);
    delivery!.accept();
  }

  #answer({ connection, session, message, delivery }: EventContext, node: string) {
    delivery!.accept();
    if (node === "$management" && this.faults.ignoreQuestions) return;
    const { reply_to, message_id } = message!;
    const [status, description, body] = this.#respond(connection, node, message!);
    const isReplyLink = (link: Sender) => link.is_open() && link.session === session && link.source.address === node;
    connection.find_sender(isReplyLink)?.send({
      to: reply_to,
      correlation_id: Buffer.isBuffer(message_id) ? types.wrap_uuid(message_id) : message_id,
      application_properties: { "status-code": types.wrap_int(status), "status-description": description },
      body,
    });
  }

  #respond(connection: Connection, node: string, request: Message): [number, string, unknown?] {
    const { name, type, partition: id, security_token } = request.application_properties!;
    const path = pathOf(String(name)), hub = this.hubs.get(path.split("/")[0]);
    const rights = this.tokens.rightsOf(String(node === "$cbs" ? request.body : security_token), path);
    if (rights.length === 0) return [401, "InvalidSignature: The token has an invalid signature."];
    if (!hub) return [404, notFound(path).description];
    if (node === "$cbs") {
      this.#claims.set(connection, (this.#claims.get(connection) ?? new Map()).set(path, rights));
      return [202, "Accepted"];
    }
    if (this.#isBusy(hub)) return [503, busy(1).description];
    if (String(type) === "com.microsoft:eventhub") {
      return [200, "OK", {
        name: path,
        created_at: new Date(hub.createdMs),
        partition_count: hub.partitions.length,
        partition_ids: hub.partitions.map((_, i) => String(i)),
        georeplication_factor: 1,
      }];
    }
    const partition = hub.partitions[Number(id)];
    if (!partition) return [400, "The specified partition is invalid."];
    return [200, "OK", { name: path, partition: String(id), ...partition.properties() }];
  }

  #isBusy(hub: Hub) {
    const nowMs = Date.now(), askedMs = [...this.#askedMs.get(hub)?.filter((ms) => ms > nowMs - 1000) ?? [], nowMs];
    this.#askedMs.set(hub, askedMs);
    if (askedMs.length > MAX_QUESTIONS_A_SECOND) this.served.excessQuestions++;
    else if (this.faults.busyQuestions > 0) this.faults.busyQuestions--;
    else return false;
    return true;
  }

  /** Replaces any hub of that name. */
  createHub(name: string, partitionCount: number) {
    const hub = new Hub(partitionCount);
    this.hubs.set(name, hub);
    return hub;
  }
}

/** Our half of a link's attach frame, which rhea sends after the open event. */
function attachOf(link: unknown) {
  return (link as { local: { attach: Record<string, unknown> } }).local.attach;
}

/** How many fields each kind of frame has, from `open` to `close`. */
const FIELD_COUNTS = [10, 8, 14, 11, 11, 6, 3, 1, 1], OPEN_CODE = 0x10;

/** rhea leaves out trailing null fields, as AMQP allows. The service does not, and the Python client counts on that. */
function padFrames(connection: Connection) {
  const write = connection._write_frame.bind(connection);
  type Frame = { constructor: { descriptor: { numeric: number } }; value: unknown[] };
  connection._write_frame = (channel: number, frame?: Frame, payload?: Buffer) => {
    if (frame) {
      const length = FIELD_COUNTS[frame.constructor.descriptor.numeric - OPEN_CODE];
      frame.value = Array.from({ length }, (_, i) => frame.value[i] ?? null);
    }
    write(channel, frame, payload);
  };
}
