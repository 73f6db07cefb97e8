"""What the controller believes of the links: the map at first, then what nodes report."""

from collections.abc import Mapping

import numpy as np

from node_firmware.frames import LONG_RANGE_GAIN_DB

from ..messaging.payloads import Report
from ..site.site import USABLE_PDR, Links, Site
from .preflight import neighbours_of
from .state import LinkState, Pair, pair

_MAP_WEIGHT = 30  # the map counts for as much as this many tries
_MEMORY = 0.8  # what is left of a link's counts after each report on it
_FLEET_MEMORY = 0.995
_HOPELESS_TRIES = 4  # unanswered in a row; by chance, one in 7,000 at 10% loss
_ABSENCES = 3
_SILENCES = 2
_GOOD_DBM = -88  # where a beacon vouches for a link
_UNMAPPED_PDR = 0.9


class LinkEstimator:
    def __init__(self, site: Site, states: Mapping[Pair, LinkState], fleet_counts: tuple[float, float]) -> None:
        self._site = site
        self._good_dbm = _GOOD_DBM - LONG_RANGE_GAIN_DB * site.scenario.radio.long_range
        ids, links = site.ids, site.links
        self._mapped = {
            pair(ids[a], ids[b]): number
            for number, (a, b) in enumerate(zip(links.a.tolist(), links.b.tolist(), strict=True))
        }
        self.states = {ends: state for ends, state in states.items() if set(ends) <= site.index.keys()}
        self.changed: set[Pair] = set()
        # Over the whole fleet: the answers that the map promised, and those that came.
        self.fleet_counts = fleet_counts
        self.neighbours = neighbours_of(site)
        for a, b in sorted(self.states.keys() - self._mapped.keys()):
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)

    @property
    def clearness(self) -> float:
        """The share of frames that get through beyond what the map says of each link. It prices untried links."""
        promised, came = self.fleet_counts
        return min((came + _MAP_WEIGHT) / (promised + _MAP_WEIGHT), 1)

    def _state(self, a: str, b: str) -> LinkState:
        ends = pair(a, b)
        if ends not in self.states:
            if ends not in self._mapped:
                self.neighbours[a].append(b)
                self.neighbours[b].append(a)
            self.states[ends] = LinkState()
        self.changed.add(ends)
        return self.states[ends]

    def _map_pdr(self, ends: Pair) -> float:
        """A link that the map gives up on is still believed in once it is heard well."""
        pdr = float(self._site.links.pdr[self._mapped[ends]]) if ends in self._mapped else 0.0
        rssi_dbm = self.states[ends].rssi_dbm if ends in self.states else None
        if rssi_dbm is not None and rssi_dbm >= self._good_dbm:
            return max(pdr, _UNMAPPED_PDR)
        return pdr

    def forget(self, node: str) -> None:
        for ends in self.states:
            if node in ends:
                self.states[ends] = LinkState()
                self.changed.add(ends)

    def note_silence(self, sender: str, receiver: str) -> None:
        self._state(sender, receiver).silences += 1

    def take_report(self, report: Report, levels: Mapping[str, int]) -> list[tuple[Pair, bool]]:
        """`levels` is this sync's tree. Returns the links in use that went down (True) or came back (False)."""
        node, known = report.node, self._site.index
        touched = [peer for peer in {*self.neighbours[node], *report.heard, *report.tried} if peer in known]
        turned = []
        for peer in sorted(touched):
            ends, rssi_dbm = pair(node, peer), report.heard.get(peer)
            # A node listens through its parents' window and its own.
            is_absent = rssi_dbm is None and report.heard_all and report.level - levels.get(peer, -9) in (0, 1)
            if peer == node or not (rssi_dbm is not None or is_absent or peer in report.tried or ends in self.states):
                continue
            state = self._state(node, peer)
            was_down, was_used, state.silences = state.is_down, state.tries > 0, 0
            if peer in report.tried:
                self._count(ends, state, *report.tried[peer])
            state.absences = state.absences + 1 if is_absent else 0 if rssi_dbm is not None else state.absences
            if report.tried.get(peer, (0, 0))[1]:
                state.absences = 0
            state.is_down |= state.absences >= _ABSENCES
            if rssi_dbm is not None:
                state.rssi_dbm = rssi_dbm
                if state.is_down and rssi_dbm >= self._good_dbm:
                    state.is_down, state.tries, state.answers = False, 0, 0
            if state.is_down != was_down and (was_used or peer in report.tried):
                turned.append((ends, state.is_down))
        return turned

    def _count(self, ends: Pair, state: LinkState, tries: int, answers: int) -> None:
        answers = min(answers, tries)
        if answers:
            state.is_down = False
            promised, came = self.fleet_counts
            self.fleet_counts = _FLEET_MEMORY * promised + tries * self._map_pdr(ends), _FLEET_MEMORY * came + answers
            state.tries, state.answers = _MEMORY * state.tries + tries, _MEMORY * state.answers + answers
        elif tries >= _HOPELESS_TRIES:
            state.is_down = True

    def doubtful(self) -> set[Pair]:
        return {ends for ends, state in self.states.items() if state.silences >= _SILENCES}

    def links(self) -> Links:
        """The map's links and those that nodes found. One that is down has a delivery rate of 0."""
        site, mapped = self._site, self._site.links
        found = [ends for ends in self.states if ends not in self._mapped]
        numbers = self._mapped | {ends: len(mapped.a) + n for n, ends in enumerate(found)}
        points = np.array([sorted(site.index[end] for end in ends) for ends in found], np.int64).reshape(-1, 2)
        clearness = self.clearness
        pdr = np.append(mapped.pdr * clearness, np.zeros(len(found)))
        for ends, state in self.states.items():
            estimate = (state.answers + _MAP_WEIGHT * self._map_pdr(ends) * clearness) / (state.tries + _MAP_WEIGHT)
            pdr[numbers[ends]] = 0 if state.is_down else estimate
        return Links(
            a=np.append(mapped.a, points[:, 0]),
            b=np.append(mapped.b, points[:, 1]),
            distance_m=np.append(mapped.distance_m, [site.distance_m(a, b) for a, b in points]),
            # Loss that all links share is no reason to give any of them up.
            pdr=np.where(pdr >= USABLE_PDR * clearness, np.clip(pdr, USABLE_PDR, 1), 0),
            rssi_dbm=np.append(mapped.rssi_dbm, [self.states[ends].rssi_dbm or _GOOD_DBM for ends in found]),
        )
