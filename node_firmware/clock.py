"""Network time: UTC in ms, kept on a sleep timer that drifts by thousands of ppm.

The error bound is how far the clock may be from a gateway's. It adds up along the relays that the time came through.

Neighbours must meet much more closely than that, so each link keeps a phase of its own. A node sends by its next hop's
clock as it last heard it, and listens by its own clock as it last told it to its children. Neither moves when the clock
is corrected. So two neighbours differ only by one round's drift, however many hops out they are.
"""

import struct
import time

from micropython import const

from .frames import NO_TIME
from .timing import GUARD_MS, LEAST_RESIDUAL_DRIFT_PPM, error_growth_ms

TIMESTAMP_ERROR_MS = const(3)  # A sender stamps its frame before it waits for a clear channel.
_UNKNOWN_DRIFT_PPM = const(30_000)  # assumed until the first estimate
_LIGHT_SLEEP_PPM = const(2000)
_MAX_DRIFT_PPB = const(100_000_000)
_MIN_DRIFT_WINDOW_US = const(15_000_000)
# Of the drift that a link shows, the estimate takes the share age / (age + this). That weighs the calibration's noise
# against the lag behind the day's temperature.
_DRIFT_FILTER_MS = const(1_500_000)
_LAG_MS = const(300_000)  # Fitted: each hop adds (age / this) squared, in ppm.
_LONGEST_LEAD_MS = const(0x3FFFFFFF)
_NO_ESTIMATE, _FROM_SYNCS, _FROM_LINK = 0, 1, 2

_FORMAT = ">qqqqiIIIIB"
SAVED_BYTES = const(53)


class Clock:
    def __init__(self, saved: bytes = b"") -> None:
        (
            self._offset_us,
            self.last_set_ms,  # when it last took the time from a neighbour; 0 for never
            self._slept_us,  # in the drift window, which starts when the drift estimate last changed
            self._corrected_us,  # the sum of the corrections in that window
            self._drift_ppb,  # how much longer a sleep lasts than the timer was asked for
            self._residual_drift_ppm,  # how wrong that estimate may be
            self._set_error_ms,  # the error bound at `last_set_ms`
            self._set_hop_error_ms,
            self._window_error_ms,  # the error bound at the start of the drift window
            self._estimate,  # where the drift estimate has come from since the last sync
        ) = struct.unpack(_FORMAT, saved) if saved else (0, 0, 0, 0, 0, _UNKNOWN_DRIFT_PPM, 0, 0, 0, _NO_ESTIMATE)
        # How far ahead of this clock are the ones by which it sends, and listens.
        self.send_lead_ms = self.listen_lead_ms = 0

    def save(self) -> bytes:
        return struct.pack(
            _FORMAT,
            self._offset_us,
            self.last_set_ms,
            self._slept_us,
            self._corrected_us,
            self._drift_ppb,
            self._residual_drift_ppm,
            self._set_error_ms,
            self._set_hop_error_ms,
            self._window_error_ms,
            self._estimate,
        )

    def now_ms(self) -> int:
        return (time.time_ns() // 1000 + self._offset_us) // 1000

    def error_bound_ms(self, at_ms: int) -> int:
        """How far it may be from a gateway's clock by then."""
        return self._set_error_ms + error_growth_ms(at_ms - self.last_set_ms, self._residual_drift_ppm)

    def link_error_ms(self, age_ms: int) -> int:
        """How far the two ends of a link may drift apart in this time."""
        return 2 * error_growth_ms(age_ms, self._residual_drift_ppm)

    def errors_to_send(self, at_ms: int) -> tuple[int, int]:
        """The error bound and the hop error for a frame. Only the first release's firmware reads the second."""
        if not self.last_set_ms:
            return NO_TIME, 0
        grown_ms = error_growth_ms(at_ms - self.last_set_ms, self._residual_drift_ppm)
        error_bound_ms = self._set_error_ms + grown_ms
        hop_error_ms = grown_ms if grown_ms > self._set_hop_error_ms else self._set_hop_error_ms
        if error_bound_ms < NO_TIME:
            return error_bound_ms, hop_error_ms
        return NO_TIME - 1, min(hop_error_ms, NO_TIME - 1)

    def plan_sleep(self, span_ms: int) -> int:
        """What to ask of the timer for this span. The sleep is counted now, since deep sleep does not return."""
        timer_ms = span_ms * 1_000_000_000 // (1_000_000_000 + self._drift_ppb)
        self._offset_us += timer_ms * self._drift_ppb // 1_000_000
        self._slept_us += timer_ms * 1000
        return timer_ms

    def allow_for_light_sleep(self, span_ms: int) -> None:
        """The timer's rate is another in light sleep. Those are too short to learn it from, so the bound grows."""
        error_ms = span_ms * _LIGHT_SLEEP_PPM // 1_000_000
        self._set_error_ms += error_ms
        self._window_error_ms += error_ms

    def correct(self, ahead_ms: int, error_bound_ms: int, hop_error_ms: int) -> None:
        """Take the time of a neighbour whose clock is that far ahead. The difference counts as drift."""
        self._offset_us += ahead_ms * 1000
        self._corrected_us += ahead_ms * 1000
        self.send_lead_ms -= ahead_ms
        self.listen_lead_ms -= ahead_ms
        if max(abs(self.send_lead_ms), abs(self.listen_lead_ms)) > _LONGEST_LEAD_MS:  # It had no time before.
            self.send_lead_ms = self.listen_lead_ms = 0
        self.last_set_ms = self.now_ms()
        self._set_error_ms = error_bound_ms + TIMESTAMP_ERROR_MS
        self._set_hop_error_ms = hop_error_ms

    def step(self, ahead_ms: int, error_bound_ms: int, hop_error_ms: int) -> None:
        """Take a time that drift cannot explain, and keep it out of the drift estimate."""
        self.correct(ahead_ms, error_bound_ms, hop_error_ms)
        self._reset_drift_window()

    def set_as_time_source(self, ahead_ms: int) -> None:
        """For a gateway. Its time has no error by definition, and it never sleeps, so it runs on its crystal."""
        self.step(ahead_ms, -TIMESTAMP_ERROR_MS, 0)
        self._residual_drift_ppm = 0

    def track_drift(self, phase_error_ms: int, age_ms: int, hops: int) -> None:
        """Learn from how far a link's phase has moved since the contact before.

        The next hop's own corrections are no part of that. If they were, each hop of a chain would amplify them.
        """
        if age_ms <= 0 or abs(phase_error_ms) > 2 * self.link_error_ms(age_ms) + GUARD_MS:
            return
        self._add_drift(phase_error_ms * 1_000_000_000 // (age_ms + _DRIFT_FILTER_MS))
        seen_ppm = (abs(phase_error_ms) - 2 * TIMESTAMP_ERROR_MS) * 1_000_000 // age_ms
        # The estimate now follows the next hop's, and so inherits the lag of every hop on the way to the gateway.
        inherited_ppm = min(hops * (age_ms // _LAG_MS) ** 2, 3 * LEAST_RESIDUAL_DRIFT_PPM)
        least_ppm = LEAST_RESIDUAL_DRIFT_PPM + inherited_ppm
        self._residual_drift_ppm = max(seen_ppm, self._residual_drift_ppm * 3 // 4, least_ppm)
        self._estimate = _FROM_LINK
        self._reset_drift_window()

    def widen_error_bound(self) -> None:
        """After a missed sync, whose cause may be that the drift has outrun the bound."""
        self._residual_drift_ppm = min(2 * self._residual_drift_ppm, _UNKNOWN_DRIFT_PPM)

    def _add_drift(self, error_ppb: int) -> None:
        self._drift_ppb = min(max(self._drift_ppb + error_ppb, -_MAX_DRIFT_PPB), _MAX_DRIFT_PPB)

    def estimate_drift(self, last_sync_ms: int) -> None:
        """At a sync: the drift that is still uncorrected is the summed corrections divided by the time asleep."""
        if self._estimate == _FROM_LINK:  # That is the better estimate.
            # But a branch that was cut off has learned its top node's error. The gateway's time now shows how much.
            shared_ppm = abs(self._corrected_us) * 1500 // max(self.last_set_ms - last_sync_ms, _DRIFT_FILTER_MS)
            self._residual_drift_ppm = min(max(self._residual_drift_ppm, shared_ppm), _UNKNOWN_DRIFT_PPM)
            self._estimate = _FROM_SYNCS
            self._reset_drift_window()
        if self._slept_us < _MIN_DRIFT_WINDOW_US:
            return
        noise_us = (self._window_error_ms + self._set_error_ms) * 1000
        residual_ppm = noise_us * 1_000_000 // self._slept_us
        # A sum within the error bounds of the window's two ends may be noise, so the window then goes on.
        if abs(self._corrected_us) > noise_us:
            error_ppb = self._corrected_us * 1_000_000_000 // self._slept_us
            self._add_drift(error_ppb)
            if self._estimate:
                # The last estimate was this wrong, so allow the next to be 1.5 times as wrong.
                residual_ppm = max(residual_ppm, abs(error_ppb) * 3 // 2000)
            self._reset_drift_window()
        else:
            residual_ppm += abs(self._corrected_us) * 1_000_000 // self._slept_us
        # One good estimate may be luck, so the residual drift can at most halve.
        halved_ppm = self._residual_drift_ppm // 2 if self._estimate else 0
        self._residual_drift_ppm = min(max(residual_ppm, halved_ppm, LEAST_RESIDUAL_DRIFT_PPM), _UNKNOWN_DRIFT_PPM)
        self._estimate = _FROM_SYNCS

    def _reset_drift_window(self) -> None:
        self._slept_us = self._corrected_us = 0
        self._window_error_ms = self._set_error_ms
