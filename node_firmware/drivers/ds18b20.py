"""DS18B20 thermometers on one pin: a single one, or a string whose "probes" are named. All convert together."""

import json
from binascii import hexlify

import ds18x20
import onewire
from machine import Pin
from micropython import const

from ._common import each_alone, release_line, thousandths
from ._probe_names import name_probes, recall

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..nvs import Memory
    from ._common import Spec, Started, Values

_CONVERSION_MS = const(750)  # at 12 bits, as the chip is delivered
_STRINGS_KEY = "probes1"  # in NVS; the digit is the version of its JSON
_ROOM_KEY = "probes_room"  # the bytes that suffice to read it. A worn heap may have no gap for a generous buffer.
_MOST_OTHERS = const(15)


def start(spec: "Spec", memory: "Memory") -> "Started":
    line = onewire.OneWire(Pin(spec["pin"]))
    bus = ds18x20.DS18X20(line)
    try:
        # The search has no check of its own, and noise on a long cable would make a probe look like a new one.
        found = {hexlify(rom).decode(): rom for rom in bus.scan() if not line.crc8(rom)}
        if not found or (len(found) > 1 and "probes" not in spec):
            raise OSError("expected %d DS18B20, found %d" % (len(spec["codes"]), len(found)))
        roms = _roms_by_name(spec, list(found), memory) if "probes" in spec else {}
        bus.convert_temp()
    except Exception:
        release_line(spec)
        raise

    def of_probe(name: str) -> int:
        if roms[name] not in found:
            raise OSError("not among " + " ".join(sorted(found)))
        return _temperature(bus, found[roms[name]])

    def collect(_: "Spec") -> "Values":
        try:
            return each_alone(spec, spec["probes"], of_probe) if roms else [_temperature(bus, found.popitem()[1])]
        finally:
            release_line(spec)

    return _CONVERSION_MS, collect


def _temperature(bus: ds18x20.DS18X20, rom: "Any") -> int:
    value = thousandths(bus.read_temp(rom))
    # 85 degrees exactly is what the chip holds after power-up: it lost power before it had converted.
    # A line that is stuck low gives only zeros, which pass the CRC.
    if value == 85_000 or not -55_000 <= value <= 125_000 or not any(bus.buf):
        raise ValueError("no conversion")
    return value


def _roms_by_name(spec: "Spec", found: "list[str]", memory: "Memory") -> "dict[str, str]":
    """Flash is written only when something has changed."""
    room = memory.number(_ROOM_KEY)
    strings = json.loads(memory.blob(_STRINGS_KEY, room) or b"[]")
    before = recall(strings, spec["pin"], found)
    string = name_probes(before, spec, found)
    roms = dict(zip(string["names"], string["roms"]))
    if string != before:
        # Strings that were taken off long ago sink to the end.
        blob = json.dumps([string] + [other for other in strings if other is not before][:_MOST_OTHERS]).encode()
        if len(blob) > room:  # This goes first, so that the room is enough wherever the power is cut.
            memory.save_number(_ROOM_KEY, len(blob))
        memory.save_blob(_STRINGS_KEY, blob)
        for name in spec["probes"]:
            print("probe", name, "on pin", spec["pin"], "is", roms[name] or "not known")
    return roms
