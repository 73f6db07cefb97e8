"""Round trips and throughput of the transports, beside the libraries as they come: paho's threaded loop, stock amqtt.

Run: python benchmarks/brokers.py
"""

import asyncio
import logging
import queue
import statistics
import sys
import threading
import time
from contextlib import closing
from functools import partial

from amqtt.broker import Broker
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.paho_transport import connect
from sink_controller.messaging.transport import Message
from wsn3d.brokers.private import find_mosquitto, private_broker

BURST = 10_000
# A round trip must take at most this share of the untuned one.
TARGET = 0.25


class PlainPaho:
    """What paho's documentation suggests."""

    def __init__(self, settings):
        self.inbox = queue.SimpleQueue()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _client, _data, message: self.inbox.put(message)
        self.client.on_subscribe = lambda *_: self.inbox.put(None)
        self.client.connect(*settings.address[:2])
        self.client.loop_start()

    def subscribe(self, pattern):
        self.client.subscribe(pattern, 1)
        self.receive(5)

    def publish(self, message):
        self.client.publish(message.topic, message.payload, message.qos)

    def receive(self, timeout_s):
        return self.inbox.get(timeout=timeout_s)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def stock_amqtt():
    """The URL of an untuned amqtt that lives until this script ends."""
    ports = queue.SimpleQueue()

    async def serve():
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker({"listeners": {"default": {"type": "tcp", "bind": "127.0.0.1:0"}}, "plugins": plugins})
        await broker.start()
        ports.put(broker._servers["default"].instance.sockets[0].getsockname()[1])
        await asyncio.Event().wait()

    logging.disable()
    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
    return f"mqtt://127.0.0.1:{ports.get(timeout=30)}"


def round_trip_ms(make, trips):
    """A batch of 2 kB and its answer, the exchange that every emulated round waits for."""
    with closing(make()) as bridge, closing(make()) as controller:
        bridge.subscribe("ack")
        controller.subscribe("batch")
        times = []
        for _ in range(trips):
            start = time.perf_counter()
            bridge.publish(Message("batch", bytes(2000)))
            assert controller.receive(10)
            controller.publish(Message("ack", bytes(50)))
            assert bridge.receive(10)
            times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def burst(make, qos):
    """Messages a second, and this process's CPU microseconds for each, sent and received."""
    with closing(make()) as sender, closing(make()) as listener:
        listener.subscribe("node/+/reading")
        start, cpu = time.perf_counter(), time.process_time()
        for n in range(BURST):
            sender.publish(Message(f"node/{n % 50}/reading", bytes(100), qos=qos))
        assert all(listener.receive(10) for _ in range(BURST))
        return BURST / (time.perf_counter() - start), 1e6 * (time.process_time() - cpu) / BURST


def row(name, make, plain_ms=None):
    trip_ms = round_trip_ms(make, 500)
    bursts = "".join("{:>12,.0f}{:>8.1f}".format(*burst(make, qos)) for qos in (0, 1))
    print(f"{name:<10}{trip_ms:>9.3f}{f'{plain_ms:.1f}' if plain_ms else '':>12}{bursts}", flush=True)
    return plain_ms is None or trip_ms <= TARGET * plain_ms


def main():
    print(f"{'broker':<10}{'trip ms':>9}{'untuned ms':>12}{'QoS 0 /s':>12}{'CPU us':>8}{'QoS 1 /s':>12}{'CPU us':>8}")
    met = row("memory", MemoryBroker().connect)
    for kind in ("mosquitto", "embedded") if find_mosquitto() else ("embedded",):
        with private_broker(kind) as broker:
            settings = BrokerSettings(broker.url)
            plain = settings if kind == "mosquitto" else BrokerSettings(stock_amqtt())
            met &= row(kind, partial(connect, settings), round_trip_ms(partial(PlainPaho, plain), 20))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
