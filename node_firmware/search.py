"""A lost node looks for the network. Any frame of it gives the time and the next sync."""

import os
import random

from micropython import const

from .frames import ADVERT, BEACON, EVERYONE, PROBE, Frame
from .state import State
from .timing import LONGEST_SEARCH_MS, SEARCH_MS, STALE_MS

# Pauses double from two minutes to two hours. That caps searching at 0.7% of a 3,000 mAh cell a day.
_FIRST_PAUSE_MS = const(120_000)
_LONGEST_PAUSE_MS = const(7_200_000)
_PROBES = const(3)
_PROBE_GAP_MS = const(150)
_LINGER_MS = const(2000)  # what was heard may be a sync on its way here

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def search(state: State, sense_if_due: "Callable[[], None]") -> Frame | None:
    """Listen for a while, and set the clock if the network is heard. Returns a beacon if a sync is under way."""
    radio, clock = state.radio, state.clock
    # After a power loss, listen for as long as the neighbours may stay silent.
    span_ms = SEARCH_MS + min(state.period_ms, LONGEST_SEARCH_MS - SEARCH_MS)
    state.period_ms = 0
    until_ms = clock.now_ms() + span_ms
    state.search_ms = _next_search_ms(state, until_ms)
    state.searches = min(state.searches + 1, 8)
    state.save()
    # A round that passed wholly within the search would have no reading, so it looks up twice in each.
    round_ms = state.layout.round_ms
    slice_ms = round_ms // 2 if clock.last_set_ms and 0 < round_ms < 2 * SEARCH_MS else span_ms
    frame = None
    while frame is None:
        if clock.now_ms() >= until_ms:
            return None
        if slice_ms < span_ms:
            sense_if_due()
        radio.on()
        frame = _listen(state, min(until_ms, clock.now_ms() + slice_ms))
    radio.take_time(frame)
    clock.estimate_drift(state.layout.start_ms)
    # The link's old phase has failed, so look for the next hop by the network's time. A gateway has no phase, and
    # forgetting that the next hop is one would mean long waits for it for as long as it is off.
    if state.silent_rounds and not state.is_peer_gateway:
        state.peer = bytes(4)
    state.search_ms = _next_search_ms(state, clock.now_ms())
    searches = state.searches
    state.note_return()
    state.searches, state.level = searches, 0  # Only a sync shows that the search was of use.
    # Advertise the time at once: nodes that were switched on with this one are listening now.
    began_ms = clock.now_ms()
    for until_ms in (random.randrange(_LINGER_MS // 4), random.randrange(_LINGER_MS // 4, _LINGER_MS), _LINGER_MS):
        while frame.kind != BEACON:
            heard = radio.receive(began_ms + until_ms)
            if heard is None:
                break
            frame = heard
        if frame.kind == BEACON:
            return frame
        radio.send(ADVERT, EVERYONE, b"")
    return None


def _next_search_ms(state: State, after_ms: int) -> int:
    layout = state.layout
    pause_ms = _FIRST_PAUSE_MS << state.searches
    if not (state.clock.last_set_ms and layout.round_ms):
        pause_ms = min(pause_ms, _LONGEST_PAUSE_MS)
        return after_ms + pause_ms - random.randrange(pause_ms // 8)
    pause_ms = min(max(pause_ms, layout.sync_rounds * layout.round_ms // 4), _LONGEST_PAUSE_MS)
    # The time will come back through a next hop that answers, or a gateway, unless it is gone for good.
    if state.contact_ms and (state.is_peer_gateway or not state.silent_rounds):
        pause_ms *= 4
    search_ms = after_ms + pause_ms - random.randrange(pause_ms // 8)
    # Neighbours that work are heard at the start of a round.
    at_round_ms = layout.round_start_ms(layout.round_at(search_ms)) - SEARCH_MS // 2
    return at_round_ms if layout.round_ms > 2 * SEARCH_MS and at_round_ms > after_ms + pause_ms // 2 else search_ms


def _listen(state: State, until_ms: int) -> Frame | None:
    """The first frame that is certainly no replay."""
    radio, clock = state.radio, state.clock
    now_ms = clock.now_ms()
    replay_floor_ms = now_ms - clock.error_bound_ms(now_ms) - STALE_MS if clock.last_set_ms else state.replay_floor_ms
    # Nodes that were cut off together must not take each other for the network.
    useful_ms = min(SEARCH_MS, clock.error_bound_ms(now_ms)) // 2 if clock.last_set_ms else SEARCH_MS // 2
    probes = _PROBES  # a gateway is always awake to answer
    probe_ms = now_ms + random.randrange(_PROBE_GAP_MS)
    probe_tag = b""
    while clock.now_ms() < until_ms:
        frame = radio.overhear(min(probe_ms, until_ms) if probes else until_ms)
        if frame is None:
            if probes:
                probe_tag = radio.send(PROBE, EVERYONE, os.urandom(8))
                probes -= 1
                probe_ms = clock.now_ms() + _PROBE_GAP_MS + random.randrange(_PROBE_GAP_MS)
        elif frame.error_bound_ms < useful_ms and frame.to_sync_ms and frame.kind != PROBE:
            if frame.time_ms > replay_floor_ms or frame.acked_tag == probe_tag:
                return frame
            # A replay, or the network's clock has been set back. Only the live network can answer a fresh probe.
            if not probes:
                probes, probe_ms = 1, max(probe_ms, clock.now_ms())
    return None
