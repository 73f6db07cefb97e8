import json

import pytest

from sink_controller.messaging.memory import MemoryBroker
from wsn3d import Network


@pytest.mark.parametrize(
    ("plan", "rounds"),
    [
        ({"k": "all"}, 1),
        ({"k": "all", "report_every": 4}, 1),
        ({"k": "100%"}, 1),
        ({"k": 1, "report_every": 4}, 4),
        ({"k": 1}, 16),
    ],
)
def test_a_value_in_home_assistant_expires_by_how_often_it_comes(plan, rounds):
    tables = {
        "nodes": {"positions": {"a": (40, 0), "b": (0, 40)}},
        "sinks": [{"id": "S", "x": 0, "y": 0}],
        "plan": {"round_s": 900, "sync_rounds": 16} | plan,
        "sensors": [{"name": "soil", "pin": 34}],
        "broker": {"home_assistant": True},
    }
    broker = MemoryBroker()
    with Network(tables, connect=broker.connect):
        assistant = broker.connect()
        assistant.subscribe("homeassistant/#")
        configs = [json.loads(message.payload) for message in iter(lambda: assistant.receive(0), None)]
    expiries_s = {(config["name"], config["expire_after"]) for config in configs}
    assert expiries_s == {("soil", 2.5 * rounds * 900), ("Battery", 2.5 * 16 * 900)}
