"""Play a scenario's `[[faults]]` on an emulated field."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from sink_controller.errors import InputError
from sink_controller.site.site import Site
from sink_controller.site.tables import FaultTable

from .field import Field


class Services(Protocol):
    """What lies beyond the boards."""

    def set_down(self, kind: str, is_down: bool) -> None: ...

    def tell_battery(self, node: str) -> None: ...


class Faults:
    """Each fault starts, and ends, as its round starts."""

    def __init__(self, field: Field, services: Services) -> None:
        self._field, self._services = field, services
        self._due: dict[int, list[Callable[[], None]]] = defaultdict(list)
        self._holds: Counter[object] = Counter()  # faults that overlap end with the last of them
        self.off: set[str] = set()
        self.cut: set[frozenset[str]] = set()
        for fault in field.site.scenario.faults:
            self._plan(fault)

    @property
    def are_pending(self) -> bool:
        return bool(self._due)

    def play(self, number: int) -> bool:
        """Returns whether anything happened."""
        actions = self._due.pop(number, [])
        for action in actions:
            action()
        return bool(actions)

    def standing_site(self) -> Site:
        """Without the links that are cut, or that end at a node that is off."""
        site = self._field.site
        off = self.off - set(site.sink_ids)
        if not off and not self.cut:
            return site
        ends = zip(site.links.a.tolist(), site.links.b.tolist(), strict=True)
        pairs = (frozenset((site.ids[a], site.ids[b])) for a, b in ends)
        is_up = np.array([pair not in self.cut and not pair & off for pair in pairs])
        return replace(site, links=replace(site.links, pdr=site.links.pdr * is_up))

    def _plan(self, fault: FaultTable) -> None:
        node, start = fault.node or "", self._due[fault.round]
        if fault.kind == "power-on":
            # A gateway stays on until round 0, which could not be named without it.
            if node in self._field.site.sink_ids:
                self._due[0].insert(0, partial(self._power, node, False))
            else:
                self._power(node, False)
            start.append(partial(self._power, node, True))
        elif fault.kind == "new-battery":
            start.append(partial(self._new_battery, node))
        elif fault.kind == "kill":
            start.append(partial(self._power, node, False))
        elif fault.kind == "reboot":
            start.append(partial(self._power, node, False))
            self._due[fault.round + (fault.rounds or 0)].append(partial(self._power, node, True))
        else:
            what = self._link(node, fault.peer or "") if fault.kind == "cut-link" else fault.kind
            start.append(partial(self._hold, what, 1))
            if fault.rounds is not None:
                self._due[fault.round + fault.rounds].append(partial(self._hold, what, -1))

    def _link(self, a: str, b: str) -> frozenset[str]:
        site = self._field.site
        low, high = sorted((site.index[a], site.index[b]))
        if not ((site.links.a == low) & (site.links.b == high)).any():
            raise InputError(
                f"{site.scenario.path}: faults: {a} and {b} have no link to cut. `wsn3d check --json` lists the links."
            )
        return frozenset((a, b))

    def _power(self, node: str, is_on: bool) -> None:
        board = self._field.fleet[node]
        if is_on:
            self.off.discard(node)
            board.power_on()
        else:
            self.off.add(node)
            board.power_off()

    def _new_battery(self, node: str) -> None:
        self.off.discard(node)
        self._field.fleet[node].new_battery()
        if node in self._field.site.node_ids:
            self._services.tell_battery(node)  # as whoever changed it would, with `wsn3d battery`

    def _hold(self, what: str | frozenset[str], change: int) -> None:
        self._holds[what] += change
        is_down = self._holds[what] > 0
        if isinstance(what, str):
            self._services.set_down(what, is_down)
        elif is_down:
            self.cut.add(what)
            self._field.fleet.cut_link(*sorted(what))
        else:
            self.cut.discard(what)
            self._field.fleet.restore_link(*sorted(what))
