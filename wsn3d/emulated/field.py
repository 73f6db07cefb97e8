"""A site as emulated hardware: our firmware on every board, and the truth about what it spends and delivers."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from typing import Any

from emulator.board.board import Board
from emulator.fleet import Fleet
from node_firmware import frames, records
from sink_controller.flashing.provision import board_files
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import sensors_of
from sink_controller.site.site import Site

from .reading_watch import ReadingWatch
from .sensor_troubles import SensorTroubles
from .wiring import wire_devices


def emulated_key(site: Site) -> bytes:
    """No secret: it only ever signs emulated frames."""
    return sha256(f"emulated/{site.scenario.seed}".encode()).digest()


class Field:
    def __init__(self, site: Site, key: bytes, start_ms: int, update_key: bytes | None = None, **options: Any) -> None:
        """`start_ms` is the UTC time at which virtual time starts. `options` go to the Fleet."""
        self.site = site
        self.key = key
        self.update_key = update_key or sha256(b"update/" + key).digest()  # Emulated boards need no secret.
        self.start_ms = start_ms
        self._batteries_j, self._wired = site.batteries_j, site.scenario
        chip = site.scenario.chip
        self.fleet = Fleet.from_site(site, self.files_of, **{"chip": chip and chip.key} | options)
        wire_devices(self.fleet, site.scenario, on_measure=self._note_measurement)
        self.sensor_troubles = SensorTroubles()
        self._watches = {node: self._watch(node) for node in site.node_ids}
        self._readings_taken: Counter[str] = Counter()
        self._taken_us: dict[str, int] = {}  # by node: when it began its last reading
        # A node senses in a round's first half, and a run ends within an eighth of a round after its last one.
        self._one_reading_us = site.scenario.plan.round_ms * 1000 * 3 // 8
        self._addresses: dict[str, bytes] = _Addresses()
        self._by_address = {frames.address_of(name): name for name in site.ids}
        self._unpaid: set[str] = set()
        self._sinks = set(site.sink_ids)
        self._sensed: dict[str, bytes] = defaultdict(bytes)
        self._prices_j: dict[tuple[str, bytes], float] = {}
        energy = site.scenario.energy
        self._sense_j, self._receive_j = energy.sense_j, energy.receive_j
        if energy.sense_j or energy.send_j(1):
            self.fleet.on_send(self._charge_sender)
        if energy.receive_j:
            self.fleet.on_receive(self._charge_receiver)

    def _watch(self, node: str) -> ReadingWatch:
        board, troubles = self.fleet[node], self.sensor_troubles
        board.serial.on_write = partial(troubles.note_console, node)
        sensors = sensors_of(self.site.scenario.sensors, node)
        return ReadingWatch(board, sensors, partial(self._note_reading, node), partial(troubles.note_overrun, node))

    def files_of(self, board_id: str) -> dict[str, bytes]:
        return board_files(self.site.scenario, board_id, self.key, self._batteries_j[board_id], self.update_key)

    def rewire(self, scenario: Scenario) -> None:
        """Give the nodes the sensors of an edited scenario. Those whose wiring is the same are left alone."""

        def wiring(of: Scenario, node: str) -> object:
            return sensors_of(of.sensors, node), of.board

        changed = [node for node in self.site.node_ids if wiring(scenario, node) != wiring(self._wired, node)]
        wire_devices(self.fleet, scenario, on_measure=self._note_measurement, only=changed)
        for node in changed:
            self._watches[node].sensors = sensors_of(scenario.sensors, node)
        self._wired = scenario

    def now_ms(self) -> int:
        return self.start_ms + self.fleet.now_us // 1000

    def at(self, time_ms: int, callback: Callable[[], object]) -> None:
        self.fleet.at((time_ms - self.start_ms) * 1000, callback)

    def remaining_j(self) -> dict[str, float]:
        """A node on mains reads as full."""
        left_j = {name: self.fleet[name].remaining_j for name in self.site.node_ids}
        return left_j | {
            name: float(self.site.battery_j[self.site.index[name]]) for name in self.site.scenario.nodes.mains
        }

    def readings_taken(self, node: str) -> int:
        """At the end of a round: how often it has read its sensors, leaving out a reading for the next round."""
        is_ahead = node in self._taken_us and self.fleet.now_us - self._taken_us[node] < self._one_reading_us
        return self._readings_taken[node] - is_ahead

    def _note_measurement(self, node: str) -> None:
        if node not in self._watches or not self._watches[node].is_trying:
            self._note_reading(node)

    def _note_reading(self, node: str) -> None:
        now_us = self.fleet.now_us
        if node not in self._taken_us or now_us - self._taken_us[node] > self._one_reading_us:
            self._taken_us[node] = now_us
            self._readings_taken[node] += 1
            if self._sense_j:
                self._unpaid.add(node)
                self.fleet.at(now_us + self._one_reading_us, partial(self._charge_sensing, node))

    def _charge_sensing(self, node: str) -> None:
        if node in self._unpaid:
            self._unpaid.remove(node)
            self.fleet[node].spend(self._sense_j)

    def _charge_sender(self, board: Board, packet: bytes) -> None:
        """The paper's terms, for each reading on each try.

        Sensing is charged as a reading first goes out, or later in its round if it is only logged.
        """
        if frames.kind_of(packet) != frames.DATA or not (readings := _readings(packet)):
            return
        link = board.id, frames.receiver_of(packet)
        if link not in self._prices_j:
            self._prices_j[link] = self._price_j(*link)
        cost_j = len(readings) * self._prices_j[link]
        if records.node_of(readings[0]) == frames.sender_of(packet) and readings[0] != self._sensed[board.id]:
            self._sensed[board.id] = readings[0]
            self._charge_sensing(board.id)
        board.spend(cost_j)

    def _price_j(self, sender: str, receiver: bytes) -> float:
        site = self.site
        a, b = site.index.get(sender), site.index.get(self._by_address.get(receiver, ""))
        distance_m = site.scenario.radio.range_m if a is None or b is None else site.distance_m(a, b)
        return float(site.scenario.energy.send_j(distance_m))

    def _charge_receiver(self, board: Board, _: Board, packet: bytes) -> None:
        if frames.kind_of(packet) != frames.DATA or frames.receiver_of(packet) != self._addresses[board.id]:
            return
        if board.id not in self._sinks:
            board.spend(len(_readings(packet)) * self._receive_j)


class _Addresses(dict[str, bytes]):
    """Boards may be added to the fleet at any time."""

    def __missing__(self, name: str) -> bytes:
        return self.setdefault(name, frames.address_of(name))


def _readings(packet: bytes) -> list[bytes]:
    try:
        payload = records.split(frames.payload_of(packet))
    except ValueError:  # a board with other firmware
        return []
    return [record for record in payload if records.kind_of(record) in (records.READING, records.UNDATED_READING)]
