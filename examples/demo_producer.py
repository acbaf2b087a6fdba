"""Send four hosts' readings without end. Every so often a host goes wrong, and later recovers.

python examples/demo_producer.py 127.0.0.1:9092 readings
"""

import argparse
import itertools
import json
import random
import time
from contextlib import closing, suppress

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import TopicAlreadyExistsError

HOSTS = ("web-1", "web-2", "web-3", "web-4")
CYCLE = 6000  # Steps: twenty minutes at the default rate.
SLOW = range(200, 3200)  # web-2's latency leaps, 40 seconds in.
UNSTEADY = range(450, 4500)  # web-3's CPU gets noisier, 90 seconds in.

parser = argparse.ArgumentParser(description="Send readings whose distribution changes.")
parser.add_argument("brokers")
parser.add_argument("topic")
parser.add_argument("--rate", type=float, default=5, help="readings a second from each host")
arguments = parser.parse_args()

admin = KafkaAdminClient(bootstrap_servers=arguments.brokers)
with closing(admin), suppress(TopicAlreadyExistsError):
    admin.create_topics({arguments.topic: {"num_partitions": 4}}, wait_for_metadata=True)

noise = random.Random(0)
with KafkaProducer(bootstrap_servers=arguments.brokers) as producer:
    for step in itertools.cycle(range(CYCLE)):
        sent = []
        for host in HOSTS:
            reading = {
                "latency_ms": noise.gauss(600 if host == "web-2" and step in SLOW else 120, 8),
                "cpu": noise.gauss(50, 12 if host == "web-3" and step in UNSTEADY else 3),
            }
            sent.append(producer.send(arguments.topic, json.dumps(reading).encode(), host.encode()))
        for future in sent:
            future.get(timeout=60)
        time.sleep(1 / arguments.rate)
