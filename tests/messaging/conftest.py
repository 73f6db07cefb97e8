import socket
import time

import pytest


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
