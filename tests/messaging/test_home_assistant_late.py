"""What Home Assistant shows of old news, with the real controller and bridge on a real Mosquitto."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from sink_controller.bridge.bridge import Bridge
from sink_controller.bridge.spool import Spool
from sink_controller.messaging.payloads import Batch, ControllerStatus, Reading, Report, parse
from sink_controller.messaging.transport import Message
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller
from sink_controller.service.store import Store
from wsn3d.sites import site_of

NOW = datetime(2026, 5, 4, 12, tzinfo=UTC)
# Entities expire after 12.5 minutes.
TABLES = {
    "name": "hill",
    "nodes": {"positions": {"a": (80, 0), "b": (-60, 0)}, "battery_j": 200},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "plan": {"k": "all", "round_s": 60, "sync_rounds": 5},
    "sensors": [{"name": "soil", "pin": 34}],
    "broker": {"home_assistant": True},
}


def received(client):
    """All that the broker has for this client. It keeps the order, so that arrives before this echo."""
    topic = f"echo/{id(client)}"
    client.subscribe(topic)
    client.publish(Message(topic, b""))
    messages = []
    while (message := client.receive(10)).topic != topic:
        messages.append(message)
    return messages


def as_timestamp(time, default=None):
    if time is None:
        return default
    return (datetime.fromisoformat(time) if isinstance(time, str) else time).timestamp()


def render(template, payload):
    found = ImmutableSandboxedEnvironment().from_string(template)
    return found.render(value_json=json.loads(payload), now=lambda: NOW, as_timestamp=as_timestamp)


class Assistant:
    """The rules of Home Assistant's MQTT sensor. Any state message restarts the expiry, and here none runs out."""

    def __init__(self, client, restored=()):
        self._client, self._values, self._is_online = client, dict(restored), {}
        client.subscribe("homeassistant/#")
        configs = [json.loads(message.payload) for message in received(client)]
        self._configs = {f"{config['device']['name'][-1]} {config['name']}": config for config in configs}
        client.subscribe("wsn3d/hill/node/+/reading", "wsn3d/hill/node/+/energy")
        self.ever_shown = set()

    def shown(self):
        """The value of each entity that is available."""
        for message in received(self._client):
            for name, config in self._configs.items():
                self._take(name, config, message)
            self.ever_shown |= self._available().items()
        return self._available()

    def _take(self, name, config, message):
        if message.topic == config["state_topic"] and (text := render(config["value_template"], message.payload)):
            self._values[name] = float(text)
        for source in config.get("availability", []):
            if message.topic == source["topic"]:
                verdict = render(source["value_template"], message.payload)
                self._is_online[name] = {"online": True, "offline": False}.get(verdict, self._is_online.get(name))

    def _available(self):
        names = [name for name in self._values if self._is_online.get(name, "availability" not in self._configs[name])]
        return {name: self._values[name] for name in names}


@pytest.fixture
def hear(mosquitto, dial, tmp_path):
    """hear("a", minutes_ago=3, soil=31) has the bridge pass on that round. With no soil, the node only reported."""
    site, client = site_of(TABLES), dial(mosquitto)
    with closing(Store.open(tmp_path, durable=False)) as store, closing(Spool(None)) as spool:
        controller = Controller(site, resolve("lifetime"), store, client)
        controller.pump()
        received(client)
        bridge = Bridge(site.scenario, "east", bytes(32), client, spool, lambda: round(NOW.timestamp() * 1000))
        bridge.protocol.follow(parse(ControllerStatus, received(client)[-1].payload))

        def take(node, minutes_ago, soil=None, late_minutes=0):
            batch = Batch(number=0, round=1, time_ms=round((NOW - timedelta(minutes=minutes_ago)).timestamp() * 1000))
            if soil is None:
                batch.reports = [Report(node=node, remaining_j=100, parent="east", level=1)]
            else:
                batch.readings = [Reading(node=node, remaining_j=100, values={"soil": soil})]
            if late_minutes:
                (reading,) = batch.readings
                reading.time_ms, reading.remaining_j = batch.time_ms - late_minutes * 60_000, 150
            spool.add(batch)
            bridge.send()
            received(client)

        yield take


def test_a_dead_node_stays_dead_for_a_listener_that_connects_late(hear, mosquitto, dial):
    hear("a", minutes_ago=13, soil=30)
    hear("b", minutes_ago=12, soil=40)
    assistant = Assistant(dial(mosquitto))
    assert assistant.shown() == {"b Battery": 50}
    hear("a", minutes_ago=0, soil=31)
    assert assistant.shown() == {"a soil": 31, "a Battery": 50, "b Battery": 50}


def test_a_restart_shows_a_living_nodes_restored_value_at_once(hear, mosquitto, dial):
    hear("a", minutes_ago=3, soil=30)
    hear("a", minutes_ago=1)
    assert Assistant(dial(mosquitto), restored={"a soil": 30}).shown() == {"a soil": 30, "a Battery": 50}


def test_energies_that_the_first_release_left_retained_are_judged_by_their_time(hear, mosquitto, dial):
    old_bridge = dial(mosquitto)
    for node, time in ("a", "2026-04-01T00:00:00Z"), ("b", "2026-05-04T11:59:00Z"):
        fields = {"v": 1, "node": node, "round": 7, "time": time, "remaining_j": 100}
        old_bridge.publish(Message(f"wsn3d/hill/node/{node}/energy", json.dumps(fields).encode(), retain=True))
    received(old_bridge)
    assert Assistant(dial(mosquitto)).shown() == {"b Battery": 50}


def test_a_backlog_is_never_shown_as_the_present(hear, mosquitto, dial):
    assistant = Assistant(dial(mosquitto))
    hear("a", minutes_ago=180, soil=30)
    hear("b", minutes_ago=179, soil=40)
    assert assistant.shown() == {}
    # Since then a has died, and b has only rested.
    hear("b", minutes_ago=1)
    assistant.shown()
    assert assistant.ever_shown == {("b Battery", 50)}


@pytest.mark.parametrize("late_minutes", [1, 600])
def test_a_late_reading_neither_shows_nor_hides_the_fresh_one(hear, mosquitto, dial, late_minutes):
    assistant = Assistant(dial(mosquitto))
    hear("a", minutes_ago=1, soil=31)
    hear("a", minutes_ago=0, soil=5, late_minutes=late_minutes)
    assert assistant.shown() == {"a soil": 31, "a Battery": 50}
    assert assistant.ever_shown == {("a soil", 31), ("a Battery", 50)}


def test_a_report_through_a_bridge_that_has_had_no_reading_leaves_the_value(hear, mosquitto, dial):
    assistant, other_bridge = Assistant(dial(mosquitto)), dial(mosquitto)
    fields = {"v": 1, "node": "a", "round": 7, "time": "2026-05-04T11:58:00Z", "values": {"soil": 30}}
    other_bridge.publish(Message("wsn3d/hill/node/a/reading", json.dumps(fields).encode()))
    received(other_bridge)
    hear("a", minutes_ago=1)
    assert assistant.shown() == {"a soil": 30, "a Battery": 50}
