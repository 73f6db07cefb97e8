import json

import pytest

from emulator.fleet import Fleet
from sink_controller.flashing.definitions import Symbol
from sink_controller.flashing.firmware import as_flashed, firmware_sources, installed_files, loader_files, program_files
from sink_controller.site.quantities import decode, quantities_of
from sink_controller.site.scenario import scenario_from
from sink_controller.site.sensors import board_specs, driver_files
from wsn3d.emulated.wiring import wire_devices

# Reads once an hour, and prints the values, the time taken and the sensors that were announced.
BENCH = b"""
import json, machine, time
from . import sensors

def run():
    while True:
        with open("specs.json") as file:
            specs, skip = json.load(file)
        started, start = [], time.ticks_ms()
        values = sensors.read(specs, skip, started.append, machine.lightsleep)
        print(json.dumps([values, time.ticks_diff(time.ticks_ms(), start), started]))
        machine.lightsleep(3_600_000)
"""


@pytest.fixture(scope="session")
def bench_files():
    sources = firmware_sources() | {"bench": BENCH}
    program = program_files(sources, "bench", [Symbol("bench", "run")])
    # Among a node's other files, which decide how long the drivers take to load.
    return as_flashed({**installed_files("node"), **loader_files()}) | program


class Bench:
    """One node with its sensors wired."""

    def __init__(self, files, path, tables, skip=(), **options):
        self._path, self._tables, self._skip = path, tables, skip
        self.fleet = Fleet(files, {"a": (0, 0)}, **options)
        self.board = self.fleet["a"]
        self.devices = self.board.buses.devices

    def configure(self, *sensors):
        """As an update does: the wiring stays."""
        self.scenario = scenario_from({"nodes": {"count": 1}, "sensors": sensors, **self._tables}, self._path)
        self.sensors = self.scenario.sensors
        specs = json.dumps([board_specs(self.sensors, "a"), self._skip]).encode()
        self.board.files.update(driver_files(self.sensors, "a") | {"specs.json": specs})

    def read(self):
        def results():
            return [line for line in self.board.console.splitlines() if line.startswith("[") and line.endswith("]")]

        before = len(results())
        self.fleet.run_until(lambda: len(results()) > before, timeout_s=4000)
        values, self.took_ms, self.started = json.loads(results()[-1])
        return decode(quantities_of(self.sensors, "a"), dict(values)).values


@pytest.fixture
def bench(tmp_path, bench_files):
    """bench(entry, ...) wires those sensors. `driver` and `fake` are the text of mine.py and fake.py."""
    benches = []

    def build(*sensors, driver="", fake="", tables=None, **options):
        (tmp_path / "mine.py").write_text(driver)
        (tmp_path / "fake.py").write_text(fake)
        benches.append(made := Bench(bench_files, tmp_path / "site.toml", tables or {}, **options))
        made.configure(*sensors)
        wire_devices(made.fleet, made.scenario)
        return made

    yield build
    for made in benches:
        made.fleet.close()


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request, tool):
    if request.param == "micropython":
        tool("micropython")
    return request.param
