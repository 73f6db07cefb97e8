"""Anyone's firmware on a scenario's boards, with no controller."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from emulator.board.board import Board, FirmwareCrash
from emulator.fleet import Fleet
from sink_controller.errors import InputError
from sink_controller.site.build import build_site
from sink_controller.site.chip_check import channel_obstacles
from sink_controller.site.scenario import load_scenario
from sink_controller.site.site import Site
from sink_controller.text import csv_cell, listing, quoted, suggestion

from .faults import Faults
from .wiring import wire_devices

_USUAL_CELL_MAH = 3000
_LONGEST_LINE = 4096  # of a console; a board that never ends its line is shown in pieces
_BOARDS_LISTED = 30
_ROUTE = re.compile(r"(.+):([0-9]{1,5})=(.+):([0-9]{1,5})")


def site_for(path: Path, overrides: Sequence[str]) -> Site:
    """Where the scenario is silent, boards are ESP32s on a real cell: the paper's 1 J would last them three seconds."""
    scenario = load_scenario(path, overrides)
    usual = []
    if "profile" not in scenario.energy.model_fields_set:
        usual.append(f"energy.profile={scenario.board.chip or 'esp32'}")
    if not {"battery_j", "battery_mah"} & scenario.nodes.model_fields_set:
        usual.append(f"nodes.battery_mah={_USUAL_CELL_MAH}")
    site = build_site(load_scenario(path, [*overrides, *usual]))
    # Anyone's firmware chooses its own channel.
    about_channel = [each.text for each in channel_obstacles(scenario)]
    return replace(site, warnings=tuple(text for text in site.warnings if text not in about_channel))


def by_board(site: Site, option: str, what: str, given: Sequence[str]) -> dict[str, str]:
    """The values of an option of the form ID=VALUE."""
    values = {}
    for each in given:
        name, _, value = each.partition("=")
        if not value:
            raise InputError(f"{option} {quoted(each)} is not of the form ID={what}.")
        if name not in site.ids:
            raise InputError(
                f"{option}: {site.scenario.path} has no node or sink {quoted(name)}."
                + (suggestion(name, site.ids) or f" The ids are {listing(site.ids)}.")
            )
        values[name] = value
    return values


def folders_by_board(site: Site, usual: Path, others: Sequence[str]) -> dict[str, Path]:
    given = by_board(site, "--board", "DIR", others)
    return {name: Path(given.get(name, usual)) for name in site.ids}


class FirmwareRun:
    """A crashed board stays at its prompt, as a real one does, and the others go on."""

    def __init__(self, site: Site, folders: Mapping[str, Path], **options: Any) -> None:
        self._site = site
        self.fleet = Fleet.from_site(site, folders.__getitem__, **options)
        self.first_crashes: dict[str, FirmwareCrash] = {}  # by board
        self._partial_lines: dict[str, bytes] = {}
        self._resources = ExitStack()
        self._resources.callback(self.fleet.close)
        wire_devices(self.fleet, site.scenario, uses_channel=False)
        # With no controller to name round 0, rounds count from power-on.
        faults = Faults(site, self.fleet, gateways_start_on=False)
        for number in faults.pending_rounds:
            self.fleet.at(round(number * (site.scenario.plan.round_s * 1e6)), partial(faults.play, number))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name, rest in self._partial_lines.items():
            if rest:
                self._print(name, b"\n")
        self._resources.close()

    def add_wifi(self, networks: Sequence[str], channel: int, routes: Sequence[str]) -> None:
        for network in networks:
            ssid, _, password = network.partition(":")
            access_point = self.fleet.add_access_point(ssid, password, channel=channel)
            for route in routes:
                if not (parts := _ROUTE.fullmatch(route)):
                    raise InputError(f"--route {quoted(route, 80)} is not of the form HOST:PORT=127.0.0.1:PORT.")
                access_point.route(parts[1], int(parts[2]), to=(parts[3].strip("[]"), int(parts[4])))

    def wifi_troubles(self) -> list[str]:
        """What the boards looked for and did not find, among the last events."""
        first: dict[str, str] = {}
        for _, board, what in self.fleet.events:
            if what.startswith(("cannot join ", "cannot look up ", "cannot reach ")):
                first.setdefault(what, board)
        return [f"{board} {what}. See --wifi and --route." for what, board in first.items()]

    def print_consoles(self) -> None:
        self._width = max(map(len, self._site.ids))
        for board in self.fleet:
            board.serial.on_write = partial(self._print, board.id)

    def _print(self, name: str, data: bytes) -> None:
        *lines, rest = (self._partial_lines.get(name, b"") + data).split(b"\n")
        if len(rest) > _LONGEST_LINE:
            lines, rest = [*lines, rest], b""
        self._partial_lines[name] = rest
        for line in lines:
            text = line.removesuffix(b"\r").decode(errors="backslashreplace")
            print(f"{self.fleet.now_us / 1e6:11.6f} {name:<{self._width}} | {text}")

    def record_pcap(self, path: Path) -> None:
        if path.exists():
            raise InputError(f"{path} exists already. Give another name, or remove it.")
        try:
            self.fleet.record_pcap(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Give another name.") from error

    def record_power(self, path: Path) -> None:
        try:
            rows = csv.writer(self._resources.enter_context(path.open("w", newline="", encoding="utf-8")))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from error
        rows.writerow(["time_us", "board", "state"])
        self.fleet.on_power(lambda board, state: rows.writerow([board.now_us, csv_cell(board.id), state]))

    def run_to(self, seconds: float) -> None:
        while True:
            try:
                return self.fleet.run(max(0, seconds - self.fleet.now_us / 1e6))
            except FirmwareCrash:
                for crash in self.fleet.crashes:
                    self.first_crashes.setdefault(crash.board, crash)
                self.fleet.crashes.clear()

    def summary(self) -> dict[str, Any]:
        crashes = self.first_crashes.values()
        return {
            "v": 1,
            "seconds": self.fleet.now_us / 1e6,
            "seed": self.fleet.seed,
            "frames_sent": self.fleet.frames_sent,
            "crashes": [{"board": c.board, "time_s": c.time_us / 1e6, "traceback": c.traceback} for c in crashes],
            "boards": {board.id: _record(board) for board in self.fleet},
        }


def _record(board: Board) -> dict[str, Any]:
    return {
        "mac": board.factory_macs[0].hex(":"),
        "state": board.state,
        "boots": board.boots,
        "energy_used_j": board.energy_used_j,
        "remaining_j": board.remaining_j if math.isfinite(board.remaining_j) else None,
        "flat_at_s": None if board.flat_at_us is None else board.flat_at_us / 1e6,
        "energy_by_state": board.energy_by_state,
        "seconds_by_state": board.seconds_by_state,
        "peak_heap_bytes": board.peak_heap_bytes,
        "console": board.console,
    }


def describe(summary: dict[str, Any]) -> str:
    boards = summary["boards"]
    lines = [f"{len(boards):,} boards ran for {summary['seconds']:g} s and sent {summary['frames_sent']:,} frames."]
    width = max(map(len, boards))
    for name, board in list(boards.items())[:_BOARDS_LISTED]:
        line = f"{name:<{width}}  {board['mac']}  boots {board['boots']}, {board['energy_used_j']:.4g} J"
        if board["energy_used_j"]:
            state, joules = max(board["energy_by_state"].items(), key=lambda item: item[1])
            line += f" ({joules / board['energy_used_j']:.0%} in {state})"
        if board["peak_heap_bytes"] is not None:
            line += f", peak heap {board['peak_heap_bytes']:,} B"
        if board["flat_at_s"] is not None:
            line += f", flat at {board['flat_at_s']:.3f} s"
        lines.append(line)
    if len(boards) > _BOARDS_LISTED:
        lines.append(f"and {len(boards) - _BOARDS_LISTED:,} more; --json has them all")
    return "\n".join(lines)
