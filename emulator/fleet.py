"""Boards on one channel, in virtual time."""

import math
import os
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sink_controller.site.energy import EnergyProfile
from sink_controller.text import listing

from .battery import STATES
from .board.board import Board, FirmwareCrash, World
from .channel import Channel, Frame
from .firmware import Firmware, Library
from .kernel import FOREVER, Kernel
from .layout import USUAL_RSSI_DBM, Layout, point
from .macs import Macs
from .options import check_numbers, check_runtime, energy_profile, max_payload_bytes, named_chip, require
from .runtime.cpython import CPythonProgram
from .story import console_ends, last_events

if TYPE_CHECKING:
    from sink_controller.site.site import Site

    from .wifi.access_point import AccessPoint
    from .wifi.connection import Connection
    from .wifi.pacing import Pacer


class Fleet:
    """Emulated ESP32 boards. They start to boot at the first `run`, unless they are powered off before it.

    `firmware` is a folder, a mapping from board path to content or to a host Path, or a function of the board's id
    that gives either. `nodes` gives each board's place in metres, and boards within `range_m` hear each other.
    Code takes time only on a named `chip`, whose currents are then the default `profile`.
    With no `battery_j`, boards run on mains. `history` bounds `frames`, `events` and `crashes`.
    `macs` gives boards their factory addresses, and `float_bits=32` a board's floats in place of the host's.
    `heap_bytes` caps the firmware's heap under the micropython runtime. Use a fleet from one thread.
    """

    def __init__(
        self,
        firmware: Firmware,
        nodes: Mapping[str, Sequence[float]] | None = None,
        *,
        range_m: float = 100,
        loss: float = 0,
        drift_ppm: float = 0,
        seed: int = 1,
        chip: str | None = None,
        cpu_scale: float = 1,
        profile: str | EnergyProfile | None = None,
        battery_j: float | None = None,
        runtime: str = "cpython",
        heap_bytes: int | None = None,
        espnow_version: int = 1,
        float_bits: int = 64,
        macs: Mapping[str, str | bytes] | None = None,
        raise_crashes: bool = True,
        history: int = 1000,
    ) -> None:
        check_numbers(range_m, loss, drift_ppm, cpu_scale, float_bits)
        check_runtime(runtime, heap_bytes)
        named, max_payload = named_chip(chip), max_payload_bytes(espnow_version)
        self.seed = seed
        self.profile = energy_profile(profile, named)
        self.raise_crashes = raise_crashes
        self.crashes: deque[FirmwareCrash] = deque(maxlen=history)
        self.events: deque[tuple[int, str, str]] = deque(maxlen=history)  # time, board, what happened
        self._firmware = firmware
        self._battery_j = battery_j
        self._kernel = Kernel()
        self._air = Channel(self._kernel, seed, loss, history)
        self._world = World(
            self._air, self.profile, named, cpu_scale, drift_ppm, max_payload, float_bits, self.events, self._crashed
        )
        self._macs = Macs(macs or {})
        self._library = Library()
        self._boards: dict[str, Board] = {}
        self._layout = Layout(range_m)
        self._pacer: Pacer | None = None  # once there is an access point
        self._on_power: list[Callable[[Board, str], object]] = []
        self._unraised: FirmwareCrash | None = None
        self._running = self._closed = False
        self._resources = ExitStack()
        self._program: Callable[[Board], Any] = CPythonProgram
        if runtime == "micropython":
            from .runtime.micropython import Interpreter

            self._program = Interpreter(heap_bytes).program
        if nodes:
            self._macs.require_boards(nodes)
        for board_id, place in (nodes or {}).items():
            self.add_node(board_id, place)

    @classmethod
    def from_site(cls, site: "Site", firmware: Firmware, **options: Any) -> Self:
        """The site's nodes on batteries or mains, its sinks, and its links. `options` win over the scenario."""
        scenario = site.scenario
        settings: dict[str, Any] = {
            "loss": scenario.emulator.loss,
            "drift_ppm": scenario.emulator.drift_ppm,
            "seed": scenario.seed,
            "profile": scenario.energy,
            "chip": scenario.board.chip,
            "cpu_scale": scenario.emulator.cpu_scale,
        }
        fleet = cls(firmware, **settings | options)
        fleet._macs.require_boards(site.ids)
        for number, board_id in enumerate(site.ids):
            has_cell = number < site.node_count and not site.on_mains[number]
            fleet.add_node(board_id, battery_j=float(site.battery_j[number]) if has_cell else math.inf)
        links = site.links
        for a, b, pdr, rssi_dbm in zip(links.a, links.b, links.pdr, links.rssi_dbm, strict=True):
            fleet.set_link(site.ids[a], site.ids[b], float(pdr), float(rssi_dbm))
        return fleet

    # Boards and links

    def __getitem__(self, board_id: str) -> Board:
        if board_id not in self._boards:
            near = get_close_matches(str(board_id), self._boards, cutoff=0)
            raise KeyError(f"no board {board_id!r}; the nearest ids are {near}")
        return self._boards[board_id]

    def __iter__(self) -> Iterator[Board]:
        return iter(self._boards.values())

    def __contains__(self, board_id: object) -> bool:
        return board_id in self._boards

    def __len__(self) -> int:
        return len(self._boards)

    def add_node(
        self,
        board_id: str,
        place: Sequence[float] | None = None,
        *,
        firmware: Firmware | None = None,
        battery_j: float | None = None,
        powered: bool = True,
        mac: str | bytes | None = None,
    ) -> Board:
        """Add a board, at any time. Without a place it has only the links that `set_link` gives it."""
        if battery_j is None:
            battery_j = math.inf if self._battery_j is None else self._battery_j
        require(isinstance(board_id, str), f"the board id {board_id!r} is not a string. Put it in quotes.")
        require(board_id not in self._boards, f"there is a board {board_id} already. Give another id.")
        require(battery_j > 0, f"board {board_id} has a battery of {battery_j} J. Give more than 0.")
        place = point(place, f"board {board_id}")
        files = self._library.files(self._firmware if firmware is None else firmware, board_id)
        board = self._boards[board_id] = Board(
            board_id, self._macs.assign(board_id, mac), files, battery_j, self._world
        )
        board.cpu.program = self._program(board)
        self._watch_power(board)
        if place is not None:
            for other_id, rssi_dbm in self._layout.near(place):
                self.set_link(other_id, board_id, 1, rssi_dbm)
            self._layout.add(board_id, place)
        if powered:
            board.power_on()
        return board

    def set_link(self, a: str, b: str, pdr: float = 1, rssi_dbm: float = USUAL_RSSI_DBM) -> None:
        """Make or change a two-way link. `pdr` is the share of frames that arrive, before the fleet's `loss`."""
        require(a != b and 0 <= pdr <= 1, f"a link from {a} to {b} with pdr {pdr}: give two boards, and 0 to 1.")
        self._air.set_link(self[a].radio, self[b].radio, pdr, rssi_dbm)

    def cut_link(self, a: str, b: str) -> None:
        require(self._air.connect(self[a].radio, self[b].radio, False), f"{a} and {b} have no link to cut.")
        self[a].log(f"loses its link to {b}")
        for board in (self[a], self[b]):
            if board.radio.driver:
                board.wlan.station.check_range()

    def restore_link(self, a: str, b: str) -> None:
        require(self._air.connect(self[a].radio, self[b].radio, True), f"{a} and {b} never had a link: use set_link.")
        self[a].log(f"regains its link to {b}")

    # Wi-Fi

    def add_access_point(
        self,
        ssid: str,
        password: str = "",
        *,
        channel: int = 6,
        place: Sequence[float] | None = None,
        boards: Collection[str] | None = None,
        subnet: str = "192.168.1.0/24",
    ) -> "AccessPoint":
        """It reaches the `boards` named; or, with a `place`, those within `range_m`; or else all."""
        from .wifi.access_point import AccessPoint
        from .wifi.pacing import Pacer

        rssi_dbm = partial(self._layout.access_point_dbm, point(place, f"the access point {ssid}"), boards)
        require(not isinstance(boards, str), f"boards is {boards!r}. Give a list of ids.")
        for board_id in boards or ():
            require(board_id in self, f"there is no board {board_id!r}. The ids are {listing(self._boards)}.")

        def log(who: str, what: str) -> None:
            self.events.append((self.now_us, who, what))

        if self._pacer is None:
            self._pacer = Pacer(self._kernel)
            self._resources.callback(self._pacer.close)
        hotspots = self._world.hotspots
        access_point = AccessPoint(ssid, password, channel, subnet, rssi_dbm, len(hotspots), self._pacer, log)
        hotspots.append(access_point.hotspot)
        return access_point

    def connect(self, board_id: str, port: int, timeout_s: float = 30) -> "Connection":
        """Call a TCP server on a board, through the network that it has joined, or else through its own."""
        from .wifi.connection import Connection

        server = next((each for each in self[board_id].wlan.interfaces if each.lan), None)
        if server is None:
            raise ConnectionError(f"board {board_id} is on no network at {self.now_us / 1e6:g} s. Run until it is.")
        return Connection(server, port, self.run_until, timeout_s)

    # Time

    @property
    def now_us(self) -> int:
        return self._kernel.now

    def at(self, time_us: int, callback: Callable[[], object]) -> None:
        """Call back on the host, outside any board, at that virtual time; at once if it has passed."""
        self._kernel.at(max(int(time_us), self._kernel.now), _call, callback)

    def run(self, seconds: float) -> None:
        """Run for that long, or until `stop`. With `math.inf`, also until nothing is left to happen."""
        self._run(seconds, None)

    def run_until(self, condition: Callable[[], object], timeout_s: float) -> None:
        """Run until the condition holds, trying it after every event. Raise TimeoutError if it does not in time."""
        __tracebackhide__ = True
        if not condition() and not self._run(timeout_s, condition) and not condition():
            raise TimeoutError(f"the condition did not hold within {timeout_s:g} virtual seconds")

    def _run(self, seconds: float, condition: Callable[[], object] | None) -> bool:
        """True if it ended early."""
        __tracebackhide__ = True
        require(seconds >= 0, f"cannot run for {seconds} seconds. Give 0 or more.")
        if self._running or self._closed:
            raise RuntimeError("the fleet is closed" if self._closed else "the fleet is running already")
        until_us = self._kernel.now + round(min(seconds * 1e6, FOREVER))
        self._running = True
        try:
            if self._pacer:
                self._pacer.begin_run(seconds)
            self._kernel.run(until_us, condition)
            if self._pacer and self._kernel.now == until_us:
                self._pacer.end_run(condition)
        finally:
            self._running = False
        crash, self._unraised = self._unraised, None
        if crash is not None:
            raise crash
        return self._kernel.now < until_us < FOREVER

    def stop(self) -> None:
        """From a callback: make the current `run` or `run_until` return."""
        self._kernel.stop()

    def _crashed(self, crash: FirmwareCrash) -> None:
        self.crashes.append(crash)
        if self.raise_crashes:
            self._unraised = self._unraised or crash
            self._kernel.stop()
        if crash is not self._unraised:
            crash.__traceback__ = None  # Its frames would keep the whole boot in memory.

    def close(self) -> None:
        """End the boards' threads and processes, and the recordings. What the boards hold can still be read."""
        self._closed = True
        for board in self:
            board.flash.reset()
            board.cpu.close()
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Watching

    @property
    def frames_sent(self) -> int:
        """Send calls that reached the air, not counting the radio's own repeats."""
        return self._air.frames_sent

    @property
    def frames(self) -> list[Frame]:
        """The last `history` frames, oldest first."""
        return list(self._air.frames)

    def on_send(self, callback: Callable[[Board, bytes], object]) -> None:
        """Call `callback(sender, payload)` as a frame goes on the air. If the sender dies of it, none arrives."""
        boards = self._boards
        self._air.on_send.append(lambda sender, payload: callback(boards[sender], payload))

    def on_receive(self, callback: Callable[[Board, Board, bytes], object]) -> None:
        """Call `callback(receiver, sender, payload)` as a frame lands in a board's buffer."""
        boards = self._boards
        self._air.on_receive.append(lambda to, sender, payload: callback(boards[to], boards[sender], payload))

    def on_power(self, callback: Callable[[Board, str], object]) -> None:
        """Call `callback(board, state)` now for every board, and then at each change. It may only look."""
        self._on_power.append(callback)
        for board in self:
            self._watch_power(board)
            callback(board, board.state)

    def _watch_power(self, board: Board) -> None:
        def changed(state: int) -> None:
            for callback in self._on_power:
                callback(board, STATES[state])

        board.battery.on_change = changed if self._on_power else None

    def trace_power(self) -> None:
        """From now on, keep each board's last `history` changes as (time_us, state) in its `power_trace`."""
        self.on_power(lambda board, state: board.power_trace.append((self.now_us, state)))

    def record_pcap(self, path: str | os.PathLike[str]) -> None:
        """From now until `close`, write every frame on the air to a file that Wireshark opens."""
        from .pcap import Capture

        capture = Capture(self._resources.enter_context(Path(path).open("wb")), self._kernel)  # noqa: SIM115
        self._air.on_air.append(capture.frame)
        self._air.on_ack.append(capture.ack)

    def story(self, lines: int = 20) -> str:
        """The seed, the last events and frames, and the end of each console: what a failed test prints."""
        heading = f"seed {self.seed}, {len(self)} boards, at {self.now_us / 1e6:.6f} s; the last events:"
        return "\n".join([heading, *last_events(self.events, self._air.frames, lines), *console_ends(self)])


def _call(callback: Callable[[], object]) -> None:
    callback()
