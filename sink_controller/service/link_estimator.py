"""Estimate each link's packet delivery ratio (PDR) from the map and from the nodes' reports.

The map gives the prior, and the counts of tries and answers move the estimate away from it. A link is also marked as
down when nothing is answered over it or its beacons stay unheard, until an answer or a strong beacon brings it back.
"""

from collections.abc import Mapping

import numpy as np

from node_firmware.frames import LONG_RANGE_GAIN_DB

from ..messaging.payloads import Report
from ..site.site import USABLE_PDR, Links, Site
from .preflight import neighbours_of
from .state import STRONG_DBM, LinkState, Pair, pair

_PRIOR_TRIES = 30  # The prior weighs as much as this many tries.
_LINK_FORGETTING = 0.8  # A link's counts are multiplied by this before each report on it is added.
_FLEET_FORGETTING = 0.995  # So are the fleet's counts, by this.
_DOWN_TRIES = 4  # A link is down if a report has this many tries on it and no answer.
_DOWN_ABSENCES = 3  # It is also down if its beacon goes unheard in this many syncs in a row.
_SUSPECT_SILENCES = 2  # It is suspect after this many silent slots.
_STRONG_PDR = 0.9  # A strong beacon shows that a link works, and raises its prior to at least this.


class LinkEstimator:
    def __init__(self, site: Site, states: Mapping[Pair, LinkState], fleet_counts: tuple[float, float]) -> None:
        self._site = site
        self._strong_dbm = STRONG_DBM - LONG_RANGE_GAIN_DB * site.scenario.radio.long_range
        ids, links = site.ids, site.links
        self._mapped = {
            pair(ids[a], ids[b]): index
            for index, (a, b) in enumerate(zip(links.a.tolist(), links.b.tolist(), strict=True))
        }
        self.states = {ends: state for ends, state in states.items() if set(ends) <= site.index.keys()}
        self.changed: set[Pair] = set()  # the links to store at the next commit
        # Over the whole fleet: the answers that the priors predicted, and those that came.
        self.fleet_counts = fleet_counts
        self.neighbours = neighbours_of(site)
        for a, b in sorted(self.states.keys() - self._mapped.keys()):
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)

    @property
    def pdr_scale(self) -> float:
        """The fleet's measured PDR over its predicted PDR, at most 1. It scales every prior, even an untried one."""
        predicted, answered = self.fleet_counts
        return min((answered + _PRIOR_TRIES) / (predicted + _PRIOR_TRIES), 1)

    def _state(self, a: str, b: str) -> LinkState:
        ends = pair(a, b)
        if ends not in self.states:
            if ends not in self._mapped:
                self.neighbours[a].append(b)
                self.neighbours[b].append(a)
            self.states[ends] = LinkState()
        self.changed.add(ends)
        return self.states[ends]

    def _prior_pdr(self, ends: Pair) -> float:
        """The map's PDR, or 0 off the map. A strong beacon overrules a map that rates the link lower."""
        pdr = float(self._site.links.pdr[self._mapped[ends]]) if ends in self._mapped else 0.0
        rssi_dbm = self.states[ends].rssi_dbm if ends in self.states else None
        if rssi_dbm is not None and rssi_dbm >= self._strong_dbm:
            return max(pdr, _STRONG_PDR)
        return pdr

    def forget(self, node: str) -> None:
        """Discard all that was measured on a node's links."""
        for ends in self.states:
            if node in ends:
                self.states[ends] = LinkState()
                self.changed.add(ends)

    def note_silence(self, sender: str, receiver: str) -> None:
        self._state(sender, receiver).silences += 1

    def take_report(self, report: Report, levels: Mapping[str, int]) -> list[tuple[Pair, bool]]:
        """`levels` gives each point's level in this sync. Returns the links that went down (True) or came back.

        A link that has carried no traffic is left out of the result, because its state is no news to the user.
        """
        node, known = report.node, self._site.index
        peers = [peer for peer in {*self.neighbours[node], *report.heard, *report.tried} if peer in known]
        toggled = []
        for peer in sorted(peers):
            ends, rssi_dbm = pair(node, peer), report.heard.get(peer)
            # A node listens for the beacons of its own level and of its parent's, so only those can be missed.
            is_expected = report.heard_all and levels.get(peer) in (report.level, report.level - 1)
            is_absent = is_expected and rssi_dbm is None
            if peer == node or not (rssi_dbm is not None or is_absent or peer in report.tried or ends in self.states):
                continue
            state = self._state(node, peer)
            was_down, was_used, state.silences = state.is_down, state.tries > 0, 0
            if peer in report.tried:
                self._count(ends, state, *report.tried[peer])
            _, answers = report.tried.get(peer, (0, 0))
            if rssi_dbm is not None or answers:
                state.absences = 0
            elif is_absent:
                state.absences += 1
            state.is_down |= state.absences >= _DOWN_ABSENCES
            if rssi_dbm is not None:
                state.rssi_dbm = rssi_dbm
                if state.is_down and rssi_dbm >= self._strong_dbm:
                    state.is_down, state.tries, state.answers = False, 0, 0
            if state.is_down != was_down and (was_used or peer in report.tried):
                toggled.append((ends, state.is_down))
        return toggled

    def _count(self, ends: Pair, state: LinkState, tries: int, answers: int) -> None:
        answers = min(answers, tries)
        if answers:
            state.is_down = False
            predicted, answered = self.fleet_counts
            self.fleet_counts = (
                _FLEET_FORGETTING * predicted + tries * self._prior_pdr(ends),
                _FLEET_FORGETTING * answered + answers,
            )
            state.tries = _LINK_FORGETTING * state.tries + tries
            state.answers = _LINK_FORGETTING * state.answers + answers
        elif tries >= _DOWN_TRIES:
            state.is_down = True

    def suspects(self) -> set[Pair]:
        """The links whose slots have fallen silent, and on which no report has come since."""
        return {ends for ends, state in self.states.items() if state.silences >= _SUSPECT_SILENCES}

    def links(self) -> Links:
        """The map's links and those that nodes found. One that is down or too weak to use has a PDR of 0."""
        site, mapped = self._site, self._site.links
        found = [ends for ends in self.states if ends not in self._mapped]
        indices = self._mapped | {ends: len(mapped.a) + n for n, ends in enumerate(found)}
        points = np.array([sorted(site.index[end] for end in ends) for ends in found], np.int64).reshape(-1, 2)
        pdr_scale = self.pdr_scale
        pdr = np.append(mapped.pdr * pdr_scale, np.zeros(len(found)))
        for ends, state in self.states.items():
            prior_answers = _PRIOR_TRIES * self._prior_pdr(ends) * pdr_scale
            estimate = (state.answers + prior_answers) / (state.tries + _PRIOR_TRIES)
            pdr[indices[ends]] = 0 if state.is_down else estimate
        return Links(
            a=np.append(mapped.a, points[:, 0]),
            b=np.append(mapped.b, points[:, 1]),
            distance_m=np.append(mapped.distance_m, [site.distance_m(a, b) for a, b in points]),
            # The threshold is scaled too, because loss that all links share is no reason to give any of them up.
            pdr=np.where(pdr >= USABLE_PDR * pdr_scale, np.clip(pdr, USABLE_PDR, 1), 0),
            rssi_dbm=np.append(mapped.rssi_dbm, [self.states[ends].rssi_dbm or STRONG_DBM for ends in found]),
        )
