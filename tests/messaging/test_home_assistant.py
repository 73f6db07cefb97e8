import json
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from jinja2.sandbox import ImmutableSandboxedEnvironment

from sink_controller.messaging.home_assistant import discovery

TOPIC = re.compile(r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")


def configs(quantities=(), battery_j=200.0, expiry_s=180.5):
    messages = discovery("farm", "7", "reading", "energy", quantities, battery_j, expiry_s, 3600)
    assert all(message.retain for message in messages)
    return [json.loads(message.payload) for message in messages]


def state(config, payload):
    """What Home Assistant shows: it renders the template in Jinja's sandbox."""
    return ImmutableSandboxedEnvironment().from_string(config["value_template"]).render(value_json=payload)


def test_a_node_is_one_device_with_its_values_and_battery():
    air, count, battery = configs([("air", "°C"), ("count", None)])
    assert air["device"] == count["device"] == battery["device"]
    assert (air["state_topic"], air["expire_after"], air["device_class"]) == ("reading", 181, "temperature")
    assert (battery["state_topic"], battery["expire_after"], battery["device_class"]) == ("energy", 3600, "battery")
    assert "unit_of_measurement" not in count
    assert not {"expire_after", "availability"} & set(configs([("air", "°C")], expiry_s=None)[0])


@given(st.text(min_size=1))
@example("it's \"}} {% x %} \\ \n 🌱")
@example("items")
def test_any_sensor_name_reads_its_own_value(name):
    config = configs([(name, "%")])[0]
    assert state(config, {"values": {name: 31.5, name + "2": 1}}) == "31.5"
    assert state(config, {"values": {name: None}}) == state(config, {"values": {}}) == "None"


@pytest.mark.parametrize(
    ("battery_j", "remaining_j", "percent"), [(200, 50.1, 25.1), (200, -1, 0), (200, 300, 100), (1e-05, 5e-06, 50)]
)
def test_the_battery_is_a_percentage(battery_j, remaining_j, percent):
    assert float(state(configs(battery_j=battery_j)[0], {"remaining_j": remaining_j})) == pytest.approx(
        percent, abs=0.1
    )


def test_awkward_ids_give_valid_topics_that_never_clash():
    names = ["a", "A", "a-a", "a_a", "a a", "a/a", "a_2d_a", "å", "#", "battery", "value-a"]
    quantities = [(name, None) for name in names]
    messages = [
        m for network in names for node in names for m in discovery(network, node, "r", "e", quantities, 1, 1, 1)
    ]
    assert all(TOPIC.fullmatch(message.topic) for message in messages)
    assert len({message.topic for message in messages}) == len(messages)
    assert len({json.loads(message.payload)["unique_id"] for message in messages}) == len(messages)
