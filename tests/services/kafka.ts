/** The real Kafka, as one broker that is its own controller. */
import { Admin } from "@platformatic/kafka";
import { eventually } from "../support/cli.ts";
import { KEYSTORE_PASSWORD, makeCertificates } from "./certificates.ts";
import { classpath, freePort, javaServer, QUICK_JVM, run } from "./tools.ts";

export interface KafkaOptions {
  /** Of the plain listener; a free one unless given. */
  port?: number;
  /** Names and partition counts. */
  topics?: Record<string, number>;
  /** More logins for SASL PLAIN, as names and passwords. */
  users?: Record<string, string>;
  /** More of the broker's settings. */
  properties?: Record<string, string | number>;
}

/**
 * It listens plain at 127.0.0.1:`port`, and at localhost with TLS at `tlsPort`, with a client certificate too at
 * `mutualPort`, and with TLS and a login at `saslPort`. That is PLAIN, SCRAM, or OAUTHBEARER with an unsigned token for
 * https://localhost. At `astrayPort` it advertises a wrong address. `stop` kills it, and `start` brings it back.
 */
export async function startKafka({ port = freePort(), topics = {}, users = {}, properties = {} }: KafkaOptions = {}) {
  const jars = await classpath("org.apache.kafka:kafka_2.13:4.4.0", "org.slf4j:slf4j-simple:1.7.36");
  const folder = await Deno.makeTempDir({ prefix: "curbside-kafka-" });
  const certificates = await makeCertificates(folder);
  const [tlsPort, saslPort, mutualPort, astrayPort, controllerPort] = Array.from({ length: 5 }, freePort);
  const user = "curbside", password = `pw-${crypto.randomUUID()}`;
  const logins = Object.entries({ [user]: password, ...users }).map(([name, value]) => `user_${name}="${value}"`);
  const listeners = (host: string, astray: number) =>
    `PLAINTEXT://127.0.0.1:${port},SSL://${host}:${tlsPort},SASL_SSL://${host}:${saslPort},MUTUAL://${host}:${mutualPort},ASTRAY://127.0.0.1:${astray}`;
  const scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;";
  const settings = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.quorum.voters": `1@127.0.0.1:${controllerPort}`,
    "controller.listener.names": "CONTROLLER",
    "listeners": `${listeners("127.0.0.1", astrayPort)},CONTROLLER://127.0.0.1:${controllerPort}`,
    "advertised.listeners": listeners("localhost", freePort()),
    "listener.security.protocol.map":
      "PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,MUTUAL:SSL,ASTRAY:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "ssl.keystore.location": certificates.keystorePath,
    "ssl.keystore.password": KEYSTORE_PASSWORD,
    "ssl.keystore.type": "PKCS12",
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
    "listener.name.mutual.ssl.client.auth": "required",
    "listener.name.mutual.ssl.truststore.type": "PEM",
    "listener.name.mutual.ssl.truststore.location": certificates.caPath,
    "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config":
      "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required " +
      'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="https://localhost";',
    "listener.name.sasl_ssl.plain.sasl.jaas.config":
      `org.apache.kafka.common.security.plain.PlainLoginModule required ${logins.join(" ")};`,
    "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
    "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
    "log.dirs": `${folder}/data`,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    // After a kill, the broker cannot register again until its old session has run out.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
    ...properties,
  };
  const file = `${folder}/server.properties`, java = [...QUICK_JVM, "-Xmx512m", "-cp", jars];
  await Deno.writeTextFile(file, Object.entries(settings).map((pair) => pair.join("=")).join("\n"));
  const server = javaServer([...java, "kafka.Kafka", file], /Kafka Server started/);

  const createTopic = async (topic: string, partitions: number) => {
    const admin = new Admin({ clientId: "services", bootstrapBrokers: [`127.0.0.1:${port}`] });
    try {
      await admin.createTopics({ topics: [topic], partitions, replicas: 1 });
      // The controller answers before the broker has heard of the topic.
      await eventually(() => admin.metadata({ topics: [topic], forceUpdate: true }));
    } finally {
      await admin.close();
    }
  };
  const close = async () => {
    await server.stop();
    await Deno.remove(folder, { recursive: true });
  };
  try {
    await run("java", [
      ...[...java, "kafka.tools.StorageTool", "format", "--cluster-id", "Y3VyYnNpZGUtbG9jYWwtMQ", "--config", file],
      ...[256, 512].flatMap((bits) => ["--add-scram", `SCRAM-SHA-${bits}=[name=${user},password=${password}]`]),
    ]);
    await server.start();
    for (const [topic, partitions] of Object.entries(topics)) await createTopic(topic, partitions);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ...server,
    port,
    tlsPort,
    saslPort,
    mutualPort,
    astrayPort,
    user,
    password,
    certificates,
    createTopic,
    [Symbol.asyncDispose]: close,
  };
}

export type LocalKafka = Awaited<ReturnType<typeof startKafka>>;
