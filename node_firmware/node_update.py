"""A node's part in an update. It is loaded only in a wake that has an offer, or that starts a trial."""

import sys

from machine import ADC, Pin
from micropython import const

from . import installer, sensors, settings, trial
from .bundle import Bundle
from .dissemination import Dissemination
from .offers import Offer
from .state import State
from .timing import SEARCH_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REPORTING_MARGIN_MS = const(10_000)
_TRIAL_SYNCS = const(5)  # more than a trial lasts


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
            _begin_trial(state, trial.confirming_ms(layout), trial.REJOINED)
        state.update_job = trial.TRY_FIRMWARE if has_firmware else trial.NO_JOB
    except OSError as error:
        installer.note_flash_failure(offer, error)


def try_firmware(state: State) -> None:
    """Just before a sync. The new firmware must report in that one, so its failure is undone before the next round."""
    layout, sync_ms = state.layout, state.radio.sync_ms
    # The coming sync's windows are not known yet.
    reporting_ms = min(2 * (layout.reports_ms(-1) - layout.start_ms) + _REPORTING_MARGIN_MS, layout.round_ms // 2)
    deadline_ms = sync_ms + state.clock.error_bound_ms(sync_ms) + reporting_ms
    try:
        _begin_trial(state, deadline_ms - state.clock.now_ms(), trial.JOINING)
    except OSError as error:  # The next offer finds out whether the flash still fails.
        print("cannot start the update:", repr(error))


def take_pins_back(state: State) -> None:
    """From the copy that has failed its trial."""
    _hand_over_pins(installer.spare_settings(), settings.read(sys.path[0]))


def _begin_trial(state: State, span_ms: int, stage: int) -> None:
    old, new = settings.read(sys.path[0]), installer.spare_settings()
    if state.log.unwritten:  # The other firmware may not understand this one's RTC memory.
        state.log.write()
    # A sensor that hangs already is left alone for the trial, or the update would get the blame.
    hung = [spec for index, spec in enumerate(old["sensors"]) if state.hung >> index & 1]
    before = state.hung, state.hung_syncs
    state.hung = sum([1 << index for index, spec in enumerate(new["sensors"]) if spec in hung])
    state.hung_syncs = max(state.hung_syncs, _TRIAL_SYNCS) if state.hung else 0
    state.save()
    try:
        # That is long enough for a search and a sync, and short enough that a hang costs two readings at most.
        installer.begin_trial(span_ms, SEARCH_MS + state.layout.round_ms * 3 // 4, stage, 0)
    except OSError:
        state.hung, state.hung_syncs = before
        raise
    _hand_over_pins(old, new)


def _hand_over_pins(old: "dict[str, Any]", new: "dict[str, Any]") -> None:
    """A pin that has been a power pin stays held low, unless the new settings give it another job."""
    sensors.power_down(old["sensors"])
    jobs = [new["led_pin"], new["battery_pin"]]
    for spec in new["sensors"]:
        jobs += [spec.get("pin"), spec.get("sda"), spec.get("scl")]
        if spec["driver"] == "adc" and "pin" not in spec:
            jobs.append(_default_adc_pin())
    for pin in jobs:
        if pin is not None and pin not in [spec.get("power_pin") for spec in new["sensors"]]:
            try:
                Pin(pin, Pin.IN, hold=False)  # type: ignore[call-arg]
            except ValueError:  # The chip has no such pin.
                pass


def _default_adc_pin() -> int:
    first, second = sensors.DEFAULT_ADC_PINS
    try:
        ADC(Pin(first))
    except ValueError:
        return second
    return first
