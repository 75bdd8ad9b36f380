"""Kafka clients that are not Curbside's.

librdkafka.py BROKER send TOPIC FILE [transaction]: sends lines of KEY, a tab and the value in hex. A transaction
stays open until SIGTERM commits it.
librdkafka.py BROKER consume TOPIC GROUP: sits in a group of the new protocol, and prints how many partitions it has.
"""
import signal
import sys

from confluent_kafka import Consumer, Producer

broker, action, topic, *rest = sys.argv[1:]
settings = {"bootstrap.servers": broker}
if action == "consume":
    consumer = Consumer({**settings, "group.id": rest[0], "group.protocol": "consumer"})
    consumer.subscribe([topic])
    while True:
        consumer.poll(0.2)
        print(len(consumer.assignment()), flush=True)

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
producer = Producer({**settings, "partitioner": "murmur2_random", **({"transactional.id": topic} if rest[1:] else {})})
if rest[1:]:
    producer.init_transactions()
    producer.begin_transaction()
for line in open(rest[0]):
    key, value = line.split("\t")
    producer.produce(topic, bytes.fromhex(value), key)
assert producer.flush(30) == 0
print("sent", flush=True)
if rest[1:]:
    signal.sigwait([signal.SIGTERM])
    producer.commit_transaction()
