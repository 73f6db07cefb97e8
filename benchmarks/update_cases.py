"""Updates over the air, each case a seeded run that returns its figures.

benchmarks/updates.py prints them, and the tests run quick ones. What a board runs is read from its own flash.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import node_firmware
from sink_controller.service.events import EventKind
from wsn3d import Network
from wsn3d.sites import site_of

try:
    from .deployed_cases import DEPLOYED
except ImportError:  # run as a script
    from deployed_cases import DEPLOYED

Edit = tuple[str, str, str]  # a module, a text in it, and what replaces that

_CLASS = "class Node:\n"
_RUN = "        self._wake()\n"
_SENSE = "        energy_uj = state.battery.left_uj()\n"
_FOR_EVER = "while True:\n{0}    pass\n"
NEW: list[Edit] = [
    ("node", "_BLINK_MS = const(100)", "_BLINK_MS = const(101)"),
    ("gateway", "_WATCHDOG_MARGIN_MS = const(30_000)", "_WATCHDOG_MARGIN_MS = const(30_001)"),
]
BROKEN: dict[str, list[Edit]] = {
    "crashes at import": [("node", _CLASS, "raise RuntimeError('at import')\n\n\n" + _CLASS)],
    "hangs at import": [("node", _CLASS, _FOR_EVER.format("") + _CLASS)],
    "hangs and feeds the watchdog": [("node", _RUN, "        while True:\n            machine.WDT().feed()\n")],
    "sleeps for ever": [("node", _RUN, "        machine.deepsleep()\n")],
    "never joins": [("radio", "channel=settings.channel", "channel=settings.channel % 11 + 1")],
    "crashes in its first round": [("node", _SENSE, "        raise RuntimeError('in a round')\n")],
    "hangs in its first round": [("slots", "    others += late\n", "    " + _FOR_EVER.format("    "))],
}
SENSORS = 'sensors=[{name = "soil", pin = 3}, {name = "ground", driver = "ds18b20", pin = 5, power_pin = 6}]'
_MOST_SYNCS = 24


@contextmanager
def edited_firmware(edits: Sequence[Edit]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(shutil.copytree(Path(node_firmware.__file__).parent, Path(temporary, "firmware")))
        for module, old, new in edits:
            path = folder / f"{module}.py"
            assert path.read_text().count(old) == 1, f"{module}.py has changed"
            path.write_text(path.read_text().replace(old, new))
        yield folder


def is_on_trial(files: Mapping[str, bytes]) -> bool:
    return b"wsn3d_loader" in files["main.py"]


def settings_in_use(files: Mapping[str, bytes]) -> dict[str, Any]:
    main = files["wsn3d-update/main.new" if is_on_trial(files) else "main.py"]
    folder = re.search(r"'/(.*)'", main.decode())
    return json.loads(files[f"{folder[1]}/settings.json" if folder else "settings.json"])


def boards_running(network: Network, number: int, kept: bool = False) -> set[str]:
    """With `kept`, not those that are still on trial."""
    return {
        board.id
        for board in network.fleet
        if settings_in_use(board.files)["update"] == number and not (kept and is_on_trial(board.files))
    }


def deployed(scenario: Path, seed: int, overrides: Sequence[str], **options: Any) -> Network:
    return Network(scenario, (*DEPLOYED, f"seed={seed}", *overrides), history=0, **options)


def _period(network: Network) -> int:
    return network.field.site.scenario.plan.sync_rounds


def _start(network: Network, seed: int) -> None:
    """Up to a round of the second sync period that differs from seed to seed."""
    network.run(_period(network) + 5 * seed % _period(network))


def _missing(network: Network) -> dict[str, int]:
    """By node, of all rounds so far, after two more syncs for the late ones."""
    rounds = network.tally.rounds
    network.run(3 * _period(network))
    query = "SELECT node, count(*) FROM readings WHERE round < ? GROUP BY 1"
    stored = dict(network.store.database.execute(query, [rounds]))
    return {node: rounds - stored.get(node, 0) for node in network.field.site.node_ids}


class Rollout(NamedTuple):
    syncs: int | None  # until every node ran it; None if some never did
    hours: float
    kept_hours: float  # until the last board's trial was over
    most_percent: float  # of a battery, on top of the same run without an update
    mean_j: float
    missing: int
    peak_heap_bytes: tuple[int, int]  # of a node, and of a gateway; only under MicroPython
    restarts: list[str]


def rollout(scenario: Path, seed: int, overrides: Sequence[str], firmware: bool, **options: Any) -> Rollout:
    """Of new sensors, or of a whole new firmware."""
    with deployed(scenario, seed, overrides, **options) as network, edited_firmware(NEW) as folder:
        _start(network, seed)
        site, first = network.field.site, network.tally.rounds
        restarts: list[str] = []
        network.on_event = lambda event: restarts.append(event.text) if event.kind is EventKind.RESTART else None
        if firmware:
            number = network.update(firmware=folder)
        else:
            number = network.update(site_of(scenario, (*DEPLOYED, f"seed={seed}", *overrides, SENSORS)))
        boards, period = set(site.ids if firmware else site.node_ids), _period(network)
        running_round = None
        while not boards <= boards_running(network, number, kept=True):
            if network.tally.rounds - first > _MOST_SYNCS * period:
                break
            network.run(1)
            if running_round is None and boards <= boards_running(network, number):
                running_round = network.tally.rounds
        last = network.tally.rounds
        used_j = {node: network.fleet[node].energy_used_j for node in site.node_ids}
        missing = sum(_missing(network).values())
        heaps = [
            max(network.fleet[each].peak_heap_bytes or 0 for each in ids) for ids in (site.node_ids, site.sink_ids)
        ]
    with deployed(scenario, seed, overrides) as twin:
        twin.run(last)
        extra_j = {node: joules - twin.fleet[node].energy_used_j for node, joules in used_j.items()}
    round_h = site.scenario.plan.round_s / 3600
    return Rollout(
        syncs=running_round and running_round // period - first // period,
        hours=((running_round or last) - first) * round_h,
        kept_hours=(last - first) * round_h,
        most_percent=max(100 * joules / site.batteries_j[node] for node, joules in extra_j.items()),
        mean_j=sum(extra_j.values()) / len(extra_j),
        missing=missing,
        peak_heap_bytes=(heaps[0], heaps[1]),
        restarts=restarts,
    )


class Rollback(NamedTuple):
    nodes: int
    tried: int  # the nodes that started the broken firmware
    back: int  # those on the old one, which have said that they give the update up
    most_missing: int  # readings of one node
    most_percent: float


def rollback(scenario: Path, seed: int, overrides: Sequence[str], fault: str) -> Rollback:
    with deployed(scenario, seed, overrides) as network, edited_firmware(BROKEN[fault]) as folder:
        _start(network, seed)
        site, nodes = network.field.site, network.controller.fleet.nodes
        network.update(firmware=folder, nodes=site.node_ids)
        for _ in range(_MOST_SYNCS):
            network.run(_period(network))
            if all(node.holding.has_given_up for node in nodes.values()):
                break
        last = network.tally.rounds
        used_j = {node: network.fleet[node].energy_used_j for node in site.node_ids}
        most_missing = max(_missing(network).values())
        tried = sum(node.holding.trials > 0 for node in nodes.values())
        back = sum(nodes[name].holding.has_given_up for name in boards_running(network, 0, kept=True) & nodes.keys())
    with deployed(scenario, seed, overrides) as twin:
        twin.run(last)
        shares = [(joules - twin.fleet[name].energy_used_j) / site.batteries_j[name] for name, joules in used_j.items()]
    return Rollback(len(nodes), tried, back, most_missing, 100 * max(shares))


class Cuts(NamedTuple):
    writes: dict[str, int]  # by board: to flash, from the update's start until it was kept
    cut: set[str]
    booted: set[str]  # Those ran the old firmware or the new one after the cut, and were heard again.
    updated: set[str]  # in the end


def power_cuts(scenario: Path, seed: int, overrides: Sequence[str], cuts: Mapping[str, int]) -> Cuts:
    """Each of these boards loses its power just before that one of its writes to flash, and gets it back at once."""
    with deployed(scenario, seed, overrides) as network, edited_firmware(NEW) as folder:
        _start(network, seed)
        site, number = network.field.site, network.update(firmware=folder)
        writes, cut_ms = dict.fromkeys(site.ids, 0), {}

        def watch(board: Any) -> None:
            def on_write(_operation: str) -> None:
                is_over = not is_on_trial(board.files) and "wsn3d-update/outcome" in board.files
                if is_over and board.files["wsn3d-update/outcome"] == b"\0":
                    return
                writes[board.id] += 1
                if writes[board.id] == cuts.get(board.id):
                    cut_ms[board.id] = network.field.now_ms()
                    board.system.brown_out()

            board.flash.on_write = on_write

        for board in network.fleet:
            watch(board)
        for _ in range(_MOST_SYNCS):
            network.run(_period(network))
            if len(boards_running(network, number, kept=True)) == len(site.ids):
                break
        network.run(_period(network))
        fleet = network.controller.fleet
        heard_ms = {name: each.heard_ms for name, each in (fleet.nodes | fleet.sinks).items()}
        has_crashed = {board.id for board in network.fleet if "Traceback" in board.console}
        booted = {name for name, at_ms in cut_ms.items() if heard_ms[name] > at_ms} - has_crashed
        return Cuts(writes, set(cut_ms), booted, boards_running(network, number, kept=True))
