"""A deployment in virtual time: emulated boards, and the real bridge and controller with their files on disk."""

import copy
import json
from contextlib import ExitStack, closing

import pytest

from node_firmware import frames, records
from node_firmware.frames import address_of
from sink_controller.bridge.bridge import Bridge
from sink_controller.bridge.spool import Spool
from sink_controller.flashing.keys import network_key
from sink_controller.flashing.provision import board_files
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.transport import Message
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller, last_will
from sink_controller.service.store import Store
from wsn3d.emulated.field import Field
from wsn3d.sites import site_of

START_MS = 1_777_000_000_000
# b reaches the sink through a, and c through b.
TABLES = {
    "name": "hill",
    "nodes": {"positions": {"a": (80, 0), "b": (160, 0), "c": (240, 0), "d": (-60, 0)}, "battery_mah": 2000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "plan": {"k": "all", "sync_rounds": 5},
    "board": {"led_pin": 2},
}
# Boards that deep-sleep take several times as long to emulate, so only the tests of boards have them.
REAL_BOARDS = {"energy": {"profile": "esp32"}, "emulator": {"drift_ppm": 2000}}


class Rig:
    """Nothing here waits for anything else, and each part can be killed. Edit `tables`, then restart a part."""

    def __init__(self, folder, install=False, real_boards=False, **tables):
        self.folder = folder
        self.tables = copy.deepcopy(TABLES | (REAL_BOARDS if real_boards else {}) | tables)
        self.site = site_of(self.tables)
        self.field = Field(self.site, network_key(folder, create=True), START_MS)
        self.fleet = self.field.fleet
        self.broker = MemoryBroker()
        self.user = self.broker.connect()
        self.user.subscribe("#")
        self.messages = []
        self.arrivals = []  # the emulator's truth: the time of each reading that reached the gateway, and whose it was
        self.fleet.on_receive(self._note_arrival)
        self.is_plugged = True
        self.tamper = lambda data: data  # sees what the gateway writes
        self.fleet["east"].on_serial = self._carry
        self.controller = self.bridge = None
        self._controller_parts, self._bridge_parts = ExitStack(), ExitStack()
        self.start_controller(install)
        self.start_bridge()

    def start_controller(self, install=False):
        self.kill_controller()
        self.site = site_of(self.tables)
        self.store = self._controller_parts.enter_context(closing(Store.open(self.folder, durable=False)))
        connection = self.broker.connect(last_will(self.site, self.store))
        self._controller_parts.callback(connection.abort)
        self.controller = Controller(self.site, resolve("lifetime"), self.store, connection, install)

    def kill_controller(self):
        self.controller = None
        self._controller_parts.close()

    def start_bridge(self, sink="east", key=None):
        self.kill_bridge()
        spool = self._bridge_parts.enter_context(closing(Spool(self.folder / "bridge.sqlite")))
        connection = self.broker.connect()
        self._bridge_parts.callback(connection.abort)
        key = key or network_key(self.folder)
        self.bridge = Bridge(self.site.scenario, sink, key, connection, spool, self.field.now_ms)
        self.pump()

    def kill_bridge(self):
        self.bridge = None
        self._bridge_parts.close()

    def _note_arrival(self, board, _, packet):
        if board.id == "east" and (frames.kind_of(packet), frames.receiver_of(packet)) == (
            frames.DATA,
            address_of("east"),
        ):
            for record in records.split(frames.payload_of(packet)):
                if records.kind_of(record) == records.READING:
                    self.arrivals.append((1000 * records.time_of(record), records.node_of(record)))

    def _carry(self, data):
        data = self.tamper(data)
        if self.bridge and self.is_plugged and (reply := self.bridge.feed(data)) and self.bridge:
            self.fleet["east"].serial_write(reply)
        self.pump()

    def pump(self):
        while any([part.pump() for part in (self.controller, self.bridge) if part]):  # noqa: C419
            pass
        while message := self.user.receive(0):
            self.messages.append(message)

    def publish(self, leaf, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.user.publish(Message(f"wsn3d/hill/{leaf}", data, retain))
        self.pump()

    def payloads(self, leaf):
        return [json.loads(each.payload) for each in self.messages if each.topic == f"wsn3d/hill/{leaf}"]

    def run(self, minutes):
        for _ in range(round(minutes * 6)):
            self.fleet.run(10)
            self.pump()

    def run_to_round(self, number):
        """To three quarters through it: its readings are in, and a sync in it is over."""
        while not self.calendar.eras:
            assert self.fleet.now_us < 3600e6, "round 0 was never named"
            self.run(1)
        start_ms = self.calendar.start_ms(number)
        while (left_ms := start_ms + self.calendar.round_at(start_ms).length_ms * 3 // 4 - self.field.now_ms()) > 0:
            self.fleet.run(min(left_ms / 1000, 10))
            self.pump()

    @property
    def calendar(self):
        return self.controller.calendar if self.controller else self.bridge.protocol.status.calendar

    @property
    def round(self):
        return self.calendar.round_at(self.field.now_ms()).number

    def flashed(self, node):
        """What `wsn3d flash` would write now."""
        site = site_of(self.tables)
        return board_files(site.scenario, node, network_key(self.folder), float(site.battery_j[site.index[node]]))

    def stored(self):
        return self.store.database.execute("SELECT round, node FROM readings ORDER BY 1, 2").fetchall()

    def rounds_of(self, node, since=0):
        return [number for number, name in self.stored() if name == node and number >= since]

    def events(self):
        return self.store.database.execute("SELECT kind, subject FROM events").fetchall()

    def assert_none_lost(self):
        """Every reading that reached the gateway is in the store, and is counted once."""
        names = {address_of(board.id): board.id for board in self.fleet}
        arrived = {(self.calendar.round_at(ms).number, names[who]) for ms, who in self.arrivals}
        assert arrived
        assert self.stored() == sorted(arrived)
        assert self.store.reading_counts(self.round + 1)[0] == len(arrived)

    def assert_whole(self, first, last, nodes="abcd"):
        wanted = list(range(first, last + 1))
        assert {node: [n for n in self.rounds_of(node, first) if n <= last] for node in nodes} == dict.fromkeys(
            nodes, wanted
        )

    def close(self):
        self.kill_controller()
        self.kill_bridge()
        self.fleet.close()


@pytest.fixture(scope="session")
def rig_type():
    return Rig


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(closing(Rig(tmp_path / "network", **options)))


@pytest.fixture
def rig(make_rig):
    """Running, in round 2."""
    rig = make_rig()
    rig.run_to_round(2)
    return rig
