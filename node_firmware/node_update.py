"""A node's part in an update. It is loaded only in a wake that has an offer, or that starts a trial."""

from machine import Pin
from micropython import const

from . import installer, trial
from .bundle import Bundle
from .dissemination import Dissemination
from .offers import Offer
from .state import State
from .timing import SEARCH_MS

_REPORTING_MARGIN_MS = const(10_000)


def take_offer(state: State, held: bytes) -> None:
    """`held` is the address of the node's parent, and then the offer."""
    try:
        parent, offer = held[:4], Offer(held[4:])
    except ValueError:
        state.radio.rejected += 1
        return
    layout = state.layout
    opens_ms = layout.start_ms + offer.opens_ms
    until_ms = min(opens_ms + offer.window_ms, layout.end_ms())
    try:
        bundle = Bundle(offer, "node")
        Dissemination(state.radio, state.clock, bundle, parent).run(opens_ms, until_ms, offer.has_children)
        state.radio.off()
        has_firmware = installer.prepare(state.settings, offer, bundle)
        # Settings cannot keep a node from the network, so they need not wait for a sync to show that.
        if has_firmware is False:
            _begin_trial(state, trial.confirming_ms(layout), True)
        state.is_update_ready = bool(has_firmware)
    except OSError as error:
        installer.note_flash_failure(offer, error)


def try_firmware(state: State) -> None:
    """Just before a sync. The new firmware must report in that one, so its failure is undone before the next round."""
    layout, sync_ms = state.layout, state.radio.sync_ms
    # The coming sync's windows are not known yet.
    reporting_ms = min(2 * (layout.reports_ms(-1) - layout.start_ms) + _REPORTING_MARGIN_MS, layout.round_ms // 2)
    deadline_ms = sync_ms + state.clock.error_bound_ms(sync_ms) + reporting_ms
    try:
        _begin_trial(state, deadline_ms - state.clock.now_ms(), False)
    except OSError as error:  # The next offer finds out whether the flash still fails.
        print("cannot start the update:", repr(error))


def _begin_trial(state: State, span_ms: int, has_rejoined: bool) -> None:
    if state.log.unwritten:  # The other firmware may not understand this one's RTC memory.
        state.log.write()
    state.hung_syncs = 0  # The sensors may be others.
    state.save()
    # That is long enough for a search and a sync, and short enough that a hang costs two readings at most.
    installer.begin_trial(span_ms, SEARCH_MS + state.layout.round_ms * 3 // 4, has_rejoined)
    for spec in state.settings.sensors:  # A pin that stayed held could not take on another job.
        if "power_pin" in spec:
            try:
                Pin(spec["power_pin"], Pin.IN, hold=False)  # type: ignore[call-arg]
            except ValueError:  # The chip has no such pin, which may be just what the update mends.
                pass
