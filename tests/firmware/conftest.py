"""The firmware's modules in this process, on a board that is no more than its memories."""

import importlib
import json
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import node_firmware

SETTINGS = Path(__file__).parents[1] / "release/v1/boards/settings-a.json"
_POWER_ON, _DEEP_SLEEP = 1, 4


class Nvs:
    """As on a board, a name that is missing raises OSError, and what is not committed goes with the power."""

    def __init__(self):
        self.committed, self.pending, self.handles = {}, {}, 0

    def open(self, _namespace):
        self.handles += 1
        return self

    def get_i32(self, name):
        if name not in (stored := self.committed | self.pending):
            raise OSError(-4354, "ESP_ERR_NVS_NOT_FOUND")
        return stored[name]

    def get_blob(self, name, buffer):
        blob = self.get_i32(name)
        if len(blob) > len(buffer):
            raise OSError(-4364, "ESP_ERR_NVS_INVALID_LENGTH")
        buffer[: len(blob)] = blob
        return len(blob)

    def set_i32(self, name, value):
        self.pending[name] = value

    set_blob = set_i32

    def commit(self):
        self.committed |= self.pending


class Bench:
    """Its flash is the current folder. `state` is that of the present boot."""

    def __init__(self):
        self.nvs, self.rtc_memory, self.reset_cause = Nvs(), b"", _POWER_ON
        self.state = None

    def module(self, name):
        return importlib.import_module(f"node_firmware.{name}")

    def memory(self, data=None):
        if data is not None:
            assert len(data) <= 2048, "more than RTC memory holds"
            self.rtc_memory = data
        return self.rtc_memory

    def wake(self, rtc_memory=None):
        """Go through a deep sleep, or wake from one with this in RTC memory."""
        if rtc_memory is None:
            self.state.save()
        else:
            self.rtc_memory = rtc_memory
        return self._boot(_DEEP_SLEEP)

    def lose_power(self, **changed_settings):
        Path("settings.json").write_text(json.dumps(json.loads(SETTINGS.read_bytes()) | changed_settings))
        self.rtc_memory = b""
        return self._boot(_POWER_ON)

    def sense(self, time_s):
        """The node's own way of taking a reading, which decides whether and how it is logged."""
        return self._node._sense(time_s)

    def _boot(self, cause):
        self.reset_cause, self.nvs.pending = cause, {}
        self._node = self.module("node").Node(self.module("settings").Settings())
        self._node._wake()
        self.state = self._node._state
        self.nvs.committed["starts"] = 0  # as after a search, or the third start would earn a pause
        return self.state


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """A node with the id "a" and one value in each reading, just switched on for the first time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # A board's settings lie in the first folder of its path.
    bench, known = Bench(), set(sys.modules)
    machine = Mock(
        RTC=lambda: bench, reset_cause=lambda: bench.reset_cause, PWRON_RESET=_POWER_ON, DEEPSLEEP_RESET=_DEEP_SLEEP
    )
    del machine.trial
    for name, module in {
        "micropython": SimpleNamespace(const=lambda value: value),
        "esp32": SimpleNamespace(NVS=bench.nvs.open),
        "machine": machine,
        "espnow": Mock(MAX_DATA_LEN=250),
        "network": Mock(),
    }.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(time, "sleep_ms", lambda _: None, raising=False)
    still = SimpleNamespace(time_ns=lambda: 0, ticks_ms=lambda: 0, sleep_ms=lambda _: None)
    for name in ("battery", "clock", "node"):
        monkeypatch.setattr(bench.module(name), "time", still)
    monkeypatch.setattr(bench.module("node"), "sensors", Mock(read=lambda *_: [(17, 1750)]))
    monkeypatch.setattr(bench.module("heap"), "gc", Mock())
    bench.lose_power()
    yield bench
    # These modules hold this test's stand-ins.
    for name in set(sys.modules) - known:
        package, _, module = name.partition(".")
        if package == "node_firmware":
            del sys.modules[name]
            delattr(node_firmware, module)
