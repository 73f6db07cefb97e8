"""What every transport must do, over the in-process broker, real Mosquitto and amqtt."""

import time
import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.memory import MemoryBroker, matches
from sink_controller.messaging.paho_transport import connect
from sink_controller.messaging.transport import Message
from wsn3d.brokers.private import private_broker

WAIT_S = 20


@pytest.fixture(scope="module", params=["memory", "mosquitto", "embedded"])
def connector(request, tool):
    if request.param == "memory":
        yield MemoryBroker().connect
        return
    if request.param == "mosquitto":
        tool("mosquitto")
    with private_broker(request.param) as broker:
        yield lambda will: connect(BrokerSettings(broker.url), will)


@pytest.fixture
def client(connector):
    """client(*patterns) is a new client that has subscribed to them."""
    clients = []

    def make(*patterns, will=None):
        clients.append(connector(will))
        clients[-1].subscribe(*patterns)
        return clients[-1]

    yield make
    for each in clients:
        each.close()


@pytest.fixture
def root():
    return uuid.uuid4().hex


def heard(listener, sender=None):
    """All that reaches the listener before a marker sent now: a proof of absence that needs no sleep."""
    marker = Message(f"marker/{uuid.uuid4().hex}", b".")
    listener.subscribe(marker.topic)
    (sender or listener).publish(marker)
    messages = []
    while (message := listener.receive(WAIT_S)) != marker:
        assert message is not None
        messages.append(message)
    return messages


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_bytes_arrive_unchanged(client, root, qos):
    topic = f"{root}/böjt fält"
    listener, sender = client(topic), client()
    for payload in (b"", bytes(range(256)), bytes(range(256)) * 20_000):
        sender.publish(Message(topic, payload, qos=qos))
        message = listener.receive(WAIT_S)
        assert message == Message(topic, payload)
        assert type(message.payload) is bytes


def test_wildcards_choose_what_arrives(client, root):
    one, rest, sender = client(f"{root}/+/x"), client(f"{root}/a/#"), client()
    for tail in ("a", "a/x", "b/x", "a/x/y", "b", "/x"):
        sender.publish(Message(f"{root}/{tail}", tail.encode()))
    assert [message.payload for message in heard(one, sender)] == [b"a/x", b"b/x", b"/x"]
    assert [message.payload for message in heard(rest, sender)] == [b"a", b"a/x", b"a/x/y"]


def test_a_latecomer_gets_the_last_retained_message_of_its_own_topics(client, root):
    early, sender = client(f"{root}/#"), client()
    for tail, payload in (("a", b"old"), ("a", b"new"), ("b", b"gone"), ("b", b"")):
        sender.publish(Message(f"{root}/{tail}", payload, retain=True))
    sender.publish(Message(f"{root}/a", b"passing"))
    assert [message.retain for message in heard(early, sender)] == [False] * 5
    assert heard(client(f"{root}/+")) == [Message(f"{root}/a", b"new", retain=True)]
    assert heard(client(f"{root}/other")) == []


def test_a_crash_publishes_the_will(client, root):
    listener = client(root)
    client(will=Message(root, b"dead", retain=True)).abort()
    assert listener.receive(WAIT_S) == Message(root, b"dead")
    assert heard(client(root)) == [Message(root, b"dead", retain=True)]


@pytest.mark.parametrize("qos", [0, 1])
def test_a_burst_survives_an_idle_listener_and_a_sender_that_closes_at_once(client, root, qos):
    listener, sender = client(root), client(root, will=Message(root, b"dead"))
    payloads = [b"%100d" % n for n in range(3000)]
    for payload in payloads:
        sender.publish(Message(root, payload, qos=qos))
    sender.close()
    assert [message.payload for message in heard(listener)] == payloads


def test_receive_waits_as_long_as_it_is_told(client, root):
    listener = client(root)
    assert listener.receive(0) is None
    start = time.monotonic()
    assert listener.receive(0.15) is None
    assert time.monotonic() - start >= 0.14


def test_a_closed_client_is_quiet(client, root):
    listener, leaver = client(root), client()
    assert (leaver.connected, leaver.connections) == (True, 1)
    leaver.close()
    leaver.publish(Message(root, b"late"))
    assert not leaver.connected
    assert heard(listener) == []


def test_bad_topics_are_refused(client):
    sender = client()
    for topic in ("", "a/+", "a/#"):
        with pytest.raises(ValueError, match=r"(?i)topic"):
            sender.publish(Message(topic, b""))
    for pattern in ("", "a/#/b", "a+"):
        with pytest.raises(ValueError, match=r"(?i)topic|filter"):
            sender.subscribe(pattern)


@given(
    st.lists(st.sampled_from(["a", "b", "", "+", "$s"]), min_size=1, max_size=3),
    st.booleans(),
    st.lists(st.sampled_from(["a", "b", "", "$s"]), min_size=1, max_size=3),
)
def test_matching_agrees_with_paho(levels, rest, topic):
    pattern = "/".join([*levels[:-1], "#"] if rest else levels)
    assert matches(pattern, "/".join(topic)) == topic_matches_sub(pattern, "/".join(topic))


def test_an_outage_of_the_memory_broker_loses_messages_but_not_subscriptions():
    broker = MemoryBroker()
    client = broker.connect()
    client.publish(Message("a", b"before", retain=True))
    broker.stop()
    client.subscribe("a")
    client.publish(Message("a", b"during"))
    assert not client.connected
    broker.start()
    client.publish(Message("a", b"after"))
    assert client.connections == 2
    assert heard(client) == [Message("a", b"after")]
