"""Home Assistant's MQTT discovery: one device for each node, with an entity for each value and for its battery.

Home Assistant counts `expire_after` from a message's arrival, so it would take a replayed retained message, or a
bridge's backlog, for news. Each entity's availability therefore judges a message by the time that it holds.
A reading marked `late` renders as empty, for the value and the availability alike, and Home Assistant ignores that.
"""

import json
import math
import re
from collections.abc import Sequence

from .transport import Message

PREFIX = "homeassistant"
_UNLESS_LATE = "'' if value_json.get('late') else"
# Only where the unit leaves no doubt: "%" may be humidity, moisture or anything else.
_DEVICE_CLASSES = {"°C": "temperature", "°F": "temperature", "V": "voltage", "mV": "voltage", "lx": "illuminance"}


def discovery(
    network: str,
    node_id: str,
    reading_topic: str,
    energy_topic: str,
    quantities: Sequence[tuple[str, str | None]],
    battery_j: float,
    reading_expiry_s: float | None,
    energy_expiry_s: float | None,
) -> list[Message]:
    """The retained messages that announce one node. An entity turns unavailable after its expiry; None is never."""
    device_id = f"wsn3d-{_slug(network)}-{_slug(node_id)}"
    device = {"identifiers": [device_id], "name": f"{network} {node_id}", "model": "wsn3d node"}

    def entity(key: str, name: str, topic: str, value: str, expiry_s: float | None, **more: str | None) -> Message:
        expire_after_s = math.ceil(expiry_s or 0)
        availability = [_availability(topic, "time", expire_after_s, "offline")]
        if topic != energy_topic:
            # Home Assistant restores a value when it restarts, but shows it only once a message says "online".
            # Never "offline": another bridge may have had a newer reading.
            availability.append(_availability(energy_topic, "last_reading_time", expire_after_s, ""))
        config = {
            "name": name,
            "unique_id": f"{device_id}-{key}",
            "device": device,
            "origin": {"name": "wsn3d"},
            "state_topic": topic,
            "value_template": "{{ " + value + " }}",
            # With a state class, a failed sensor's "None" is shown as unknown, not as text.
            "state_class": "measurement",
            "expire_after": expire_after_s,
            "availability": availability if expire_after_s else None,
            **more,
        }
        payload = json.dumps({field: setting for field, setting in config.items() if setting})
        return Message(f"{PREFIX}/sensor/{device_id}/{key}/config", payload.encode(), retain=True)

    messages = [
        entity(
            f"value-{_slug(name)}",
            name,
            reading_topic,
            # Not value_json.values, which is the dict's method. Jinja reads Python's string literals.
            f"{_UNLESS_LATE} value_json['values'].get({name!a})",
            reading_expiry_s,
            unit_of_measurement=unit,
            device_class=_DEVICE_CLASSES.get(unit or ""),
        )
        for name, unit in quantities
    ]
    if battery_j > 0:
        percent = f"([0, 100 * value_json.remaining_j / {float(battery_j)!r}, 100] | sort)[1] | round(1)"
        kind = {"unit_of_measurement": "%", "device_class": "battery", "entity_category": "diagnostic"}
        messages.append(entity("battery", "Battery", energy_topic, percent, energy_expiry_s, **kind))
    return messages


def _availability(topic: str, field: str, expiry_s: int, otherwise: str) -> dict[str, str]:
    """Online if the time in that field is recent. The last verdict on any topic holds, and "" is none."""
    age_s = f"as_timestamp(now()) - as_timestamp(value_json.get({field!r}), 0)"
    verdict = f"{_UNLESS_LATE} ('online' if {age_s} < {expiry_s} else {otherwise!r})"
    return {"topic": topic, "value_template": "{{ " + verdict + " }}"}


def _slug(text: str) -> str:
    """Discovery topics allow letters, digits, "_" and "-" only. No two texts share a slug, and "-" is left to join."""
    return re.sub(r"[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", text)
