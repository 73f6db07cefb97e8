"""A real broker that is absent, restarts or freezes, and a caller that is busy."""

import socket
import threading
import time
from collections import deque

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging import paho_connection
from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.transport import Message
from wsn3d.brokers.private import private_broker


@pytest.fixture
def mute_server():
    """mute_server(greeting) is the URL of a server that says that much to one client, and never reads."""
    accepted = []

    def greet(greeting):
        accepted.append(server.accept()[0])
        accepted[0].sendall(greeting)

    def start(greeting):
        threading.Thread(target=greet, args=(greeting,), daemon=True).start()
        return f"mqtt://127.0.0.1:{server.getsockname()[1]}"

    with socket.create_server(("127.0.0.1", 0)) as server:
        yield start
    for connection in accepted:
        connection.close()


def test_an_absent_broker_is_bad_input(dial, free_port):
    with pytest.raises(InputError, match=rf"127.0.0.1:{free_port} does not answer \(Connection refused\). Start it"):
        dial(f"mqtt://127.0.0.1:{free_port}")


@pytest.mark.parametrize("greeting", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"SSH-2.0-x\r\n" * 9, b"\x20\x00"])
def test_a_server_that_is_no_broker_is_bad_input(dial, mute_server, monkeypatch, greeting):
    monkeypatch.setattr(paho_connection, "ANSWER_S", 0.3)
    with pytest.raises(InputError, match="does not answer"):
        dial(mute_server(greeting))


def test_a_patient_client_lives_through_a_late_start_and_a_restart(dial, tool, free_port, until, caplog):
    tool("mosquitto")
    client = dial(f"mqtt://127.0.0.1:{free_port}", patient=True)
    client.subscribe("a")
    assert "does not answer" in caplog.text
    for connections in (1, 2):
        assert not client.connected
        client.publish(Message("a", b"lost"))
        assert client.receive(0.01) is None
        with private_broker("mosquitto", free_port):
            until(lambda: client.connected)
            assert client.connections == connections
            client.publish(Message("a", b"heard"))
            assert client.receive(20) == Message("a", b"heard")
        until(lambda: not client.connected)


def test_a_client_reconnects_while_its_caller_waits_in_receive(dial, tool, free_port):
    tool("mosquitto")
    client = dial(f"mqtt://127.0.0.1:{free_port}", patient=True)
    client.subscribe("a")
    with private_broker("mosquitto", free_port) as broker:
        dial(broker.url).publish(Message("a", b"state", retain=True))
        assert client.receive(20).payload == b"state"


def test_a_busy_caller_keeps_its_connection(dial, mosquitto, monkeypatch):
    listener = dial(mosquitto)
    listener.subscribe("will")
    monkeypatch.setattr(paho_connection, "KEEPALIVE_S", 2)
    busy = dial(mosquitto, will=Message("will", b"busy"))
    # With no keeper, this one shows that the broker does time clients out.
    neglected = paho_connection.PahoConnection(BrokerSettings(mosquitto), None, Message("will", b"neglected"), deque())
    assert listener.receive(30).payload == b"neglected"
    assert listener.receive(0.3) is None
    assert (busy.connected, busy.connections) == (True, 1)
    neglected.abort()


@pytest.mark.parametrize("qos", [0, 1])
def test_a_frozen_broker_is_dropped_before_messages_pile_up(dial, mute_server, monkeypatch, qos):
    monkeypatch.setattr(paho_connection, "ANSWER_S", 0.5)
    monkeypatch.setattr(paho_connection, "MAX_BACKLOG", 50)
    client = dial(mute_server(b"\x20\x02\x00\x00"))
    for _ in range(1000):
        client.publish(Message("a", bytes(100_000), qos=qos))
    assert not client.connected


def test_a_frozen_broker_is_noticed_by_a_client_that_only_listens(dial, mute_server, monkeypatch):
    monkeypatch.setattr(paho_connection, "KEEPALIVE_S", 1)
    client = dial(mute_server(b"\x20\x02\x00\x00"))
    deadline = time.monotonic() + 20
    while client.connected and time.monotonic() < deadline:
        client.receive(0.05)
    assert not client.connected


@pytest.mark.parametrize("bound", ["MAX_UNREAD", "MAX_UNREAD_BYTES"])
def test_unread_messages_are_bounded_and_the_newest_stay(dial, mosquitto, monkeypatch, caplog, bound):
    monkeypatch.setattr(f"sink_controller.messaging.inbox.{bound}", 3)
    client = dial(mosquitto)
    client.subscribe("a")
    for n in range(10):
        client.publish(Message("a", b"%d" % n))
    client.close()
    assert [message.payload for message in iter(lambda: client.receive(0), None)] == [b"7", b"8", b"9"]
    assert caplog.text.count("dropped 7 unread messages") == 1
