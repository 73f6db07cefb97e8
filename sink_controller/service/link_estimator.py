"""Estimate each link's packet delivery ratio (PDR) from the map and from the nodes' reports.

The map gives the prior, and the counts of tries and answers move the estimate away from it. A link is also marked as
down when nothing is answered over it or its beacons stay unheard. No link is given up for good:
- The counts of a link that is out of use fade with each report from its ends, and faster while its beacon is heard.
- An answer or a beacon brings a link that is down back. One that no sync can test is tried again, ever more rarely.
- A node's only way to a sink stays in use, however poor, while anything gets through on it.
"""

from collections import Counter
from collections.abc import Mapping
from math import ceil, log, sqrt

import numpy as np
from numpy.typing import NDArray

from node_firmware.frames import LONG_RANGE_GAIN_DB
from node_firmware.timing import BEACON_COPIES

from ..messaging.payloads import Report
from ..site.reachability import islands
from ..site.site import USABLE_PDR, Links, Site
from .preflight import neighbours_of
from .state import STRONG_DBM, LinkState, Pair, pair

_PRIOR_TRIES = 30  # The prior weighs as much as this many tries.
_LINK_FORGETTING = 0.8  # A link's counts are multiplied by this before each report on it is added.
_HEARD_FORGETTING = 0.5  # Those of a link out of use are multiplied by this instead, if the report has its beacon.
_FLEET_FORGETTING = 0.995  # So are the fleet's counts, by this.
_DOWN_TRIES = 4  # A link is down if a report has this many tries on it and no answer.
_DOWN_ABSENCES = 3  # It is also down if its beacon goes unheard in this many syncs in a row.
_DOWN_CHANCE = 1e-4  # Both counts rise until the loss that all links share would reach them only this often.
_RETRY_REPORTS = 6  # A link that is down and cannot be heard gets another try after this many reports,
_MOST_RETRY_DOUBLINGS = 5  # and after twice as many each time that the try fails.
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
        # These three are not stored. A restart only makes some counts fade once more, and some retries come anew.
        self._senders: set[tuple[str, str]] = set()  # a node, and a peer that its last report had tries on
        self._untested: Counter[Pair] = Counter()  # by link that is down: the reports that could not test it
        self._retries: Counter[Pair] = Counter()  # since it last answered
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
            tries, answers = report.tried.get(peer, (0, 0))
            if tries:
                self._senders.add((node, peer))
                self._count(ends, state, tries, answers)
            else:
                self._senders.discard((node, peer))
                if (peer, node) not in self._senders:
                    forgetting = _LINK_FORGETTING if rssi_dbm is None else _HEARD_FORGETTING
                    state.tries, state.answers = forgetting * state.tries, forgetting * state.answers
            if rssi_dbm is not None or answers:
                state.is_down, state.absences = False, 0
                state.rssi_dbm = state.rssi_dbm if rssi_dbm is None else rssi_dbm
                del self._untested[ends]
            elif is_absent:
                state.absences += 1
                # The scale is that of a frame and its ack, and a beacon goes one way only.
                missed_chance = (1 - sqrt(self.pdr_scale)) ** BEACON_COPIES
                state.is_down |= state.absences >= _too_many(missed_chance, _DOWN_ABSENCES)
            elif state.is_down and not tries and levels.get(peer, report.level + 1) <= report.level:
                self._await_retry(ends, state)
            if state.is_down != was_down and (was_used or peer in report.tried):
                toggled.append((ends, state.is_down))
        return toggled

    def _count(self, ends: Pair, state: LinkState, tries: int, answers: int) -> None:
        answers = min(answers, tries)
        if answers:
            del self._retries[ends]
            predicted, answered = self.fleet_counts
            self.fleet_counts = (
                _FLEET_FORGETTING * predicted + tries * self._prior_pdr(ends),
                _FLEET_FORGETTING * answered + answers,
            )
            state.tries = _LINK_FORGETTING * state.tries + tries
            state.answers = _LINK_FORGETTING * state.answers + answers
        elif tries >= _too_many(1 - self.pdr_scale, _DOWN_TRIES):
            state.is_down = True

    def _await_retry(self, ends: Pair, state: LinkState) -> None:
        """The peer is in the sync, but this report's list is cut short, or its beacons come before the node wakes."""
        self._untested[ends] += 1
        if self._untested[ends] >= _RETRY_REPORTS << min(self._retries[ends], _MOST_RETRY_DOUBLINGS):
            del self._untested[ends]
            self._retries[ends] += 1
            state.is_down, state.absences = False, 0

    def suspects(self) -> set[Pair]:
        """The links whose slots have fallen silent, and on which no report has come since."""
        return {ends for ends, state in self.states.items() if state.silences >= _SUSPECT_SILENCES}

    def links(self, present: NDArray[np.bool_] | None = None) -> Links:
        """The map's links and those that nodes found. One that is down, or weak and not needed, has a PDR of 0.

        `present` says, by point, which ones a way to a sink can lead through. By default all can.
        """
        site, mapped = self._site, self._site.links
        found = [ends for ends in self.states if ends not in self._mapped]
        indices = self._mapped | {ends: len(mapped.a) + n for n, ends in enumerate(found)}
        points = np.array([sorted(site.index[end] for end in ends) for ends in found], np.int64).reshape(-1, 2)
        a, b = np.append(mapped.a, points[:, 0]), np.append(mapped.b, points[:, 1])
        pdr_scale = self.pdr_scale
        pdr = np.append(mapped.pdr * pdr_scale, np.zeros(len(found)))
        has_answered = np.zeros(len(pdr), bool)
        for ends, state in self.states.items():
            prior_answers = _PRIOR_TRIES * self._prior_pdr(ends) * pdr_scale
            estimate = (state.answers + prior_answers) / (state.tries + _PRIOR_TRIES)
            pdr[indices[ends]] = 0 if state.is_down else estimate
            has_answered[indices[ends]] = state.answers > 0
        # The threshold is scaled too, because loss that all links share is no reason to give any of them up.
        is_used = pdr >= USABLE_PDR * pdr_scale
        joins_present = np.ones(len(pdr), bool) if present is None else present[a] & present[b]
        weak_pdr = pdr * (has_answered & ~is_used & joins_present)
        is_used[_lifelines(site, a, b, is_used & joins_present, weak_pdr)] = True
        return Links(
            a=a,
            b=b,
            distance_m=np.append(mapped.distance_m, [site.distance_m(*ends) for ends in points]),
            pdr=np.where(is_used, np.clip(pdr, USABLE_PDR, 1), 0),
            rssi_dbm=np.append(mapped.rssi_dbm, [self.states[ends].rssi_dbm or STRONG_DBM for ends in found]),
        )


def _too_many(failure_chance: float, least: int) -> float:
    """How many failures in a row are more than chance."""
    if failure_chance <= 0:
        return least
    return max(ceil(log(_DOWN_CHANCE) / log(failure_chance)), least) if failure_chance < 1 else float("inf")


def _lifelines(
    site: Site, a: NDArray[np.int64], b: NDArray[np.int64], is_good: NDArray[np.bool_], weak_pdr: NDArray[np.float64]
) -> list[int]:
    """The weak links that join to a sink what the good ones do not: the best one for each island, nearest first."""
    chosen: list[int] = []
    if not weak_pdr.any():
        return chosen
    island = islands(len(site.ids), a[is_good], b[is_good])
    is_reached = np.isin(island, island[site.node_count :])
    while (offers := weak_pdr * (is_reached[a] != is_reached[b])).any():
        chosen.append(link := int(offers.argmax()))
        is_reached |= np.isin(island, island[[a[link], b[link]]])
    return chosen
