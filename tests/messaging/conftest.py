import socket
import time
from contextlib import ExitStack

import pytest

from sink_controller.messaging import paho_transport
from sink_controller.messaging.broker_settings import BrokerSettings


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def dial():
    """paho_transport.connect, for a URL too, closed after the test."""
    with ExitStack() as stack:

        def connect(settings, **options):
            client = paho_transport.connect(
                BrokerSettings(settings) if isinstance(settings, str) else settings, **options
            )
            stack.callback(client.close)
            return client

        yield connect


@pytest.fixture
def until():
    def wait(condition, timeout_s=20):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture
def listening():
    def probe(port):
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    return probe
