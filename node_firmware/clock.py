"""Network time: UTC in ms, kept on a sleep timer that is off by thousands of ppm.

The clock learns the timer's rate from one sync to the next, and says how far it may be off: its doubt.
Time that is handed down a chain of relays adds up their doubts, but neighbours stay close to each other. What may
part them is the largest single step of doubt in the chain, so that is handed down too.
"""

import struct
import time

from micropython import const

from .frames import NO_TIME
from .timing import LEAST_RESIDUAL_DRIFT_PPM, error_growth_ms

HOP_DOUBT_MS = const(3)  # a sender stamps its frame before it waits for a clear channel
_UNLEARNED_PPM = const(30_000)
_LEAST_LESSON_US = const(15_000_000)

_FORMAT = ">qqqqiIIIIB"
SAVED_BYTES = const(53)


class Clock:
    def __init__(self, saved: bytes = b"") -> None:
        (
            self._offset_us,
            self.fixed_ms,  # when it last took the time from a neighbour; 0 for never
            self._slept_us,  # since the rate was last learned
            self._corrected_us,  # likewise
            self._rate_ppb,
            self._wander_ppm,
            self._fixed_doubt_ms,
            self._fixed_step_ms,
            self._lesson_doubt_ms,
            self._learned,
        ) = struct.unpack(_FORMAT, saved) if saved else (0, 0, 0, 0, 0, _UNLEARNED_PPM, 0, 0, 0, 0)

    def save(self) -> bytes:
        return struct.pack(
            _FORMAT,
            self._offset_us,
            self.fixed_ms,
            self._slept_us,
            self._corrected_us,
            self._rate_ppb,
            self._wander_ppm,
            self._fixed_doubt_ms,
            self._fixed_step_ms,
            self._lesson_doubt_ms,
            self._learned,
        )

    def now_ms(self) -> int:
        return (time.time_ns() // 1000 + self._offset_us) // 1000

    def doubt_ms(self, at_ms: int) -> int:
        """How far it may be from a gateway's clock by then."""
        return self._fixed_doubt_ms + error_growth_ms(at_ms - self.fixed_ms, self._wander_ppm)

    def gap_ms(self, at_ms: int) -> int:
        """How far it may be from its next hop's clock by then."""
        return self._fixed_step_ms + error_growth_ms(at_ms - self.fixed_ms, self._wander_ppm)

    def stamp(self, at_ms: int) -> tuple[int, int]:
        """The doubt and the step that go with this time in a frame."""
        grown_ms = error_growth_ms(at_ms - self.fixed_ms, self._wander_ppm)
        doubt_ms = self._fixed_doubt_ms + grown_ms
        step_ms = grown_ms if grown_ms > self._fixed_step_ms else self._fixed_step_ms
        if not self.fixed_ms:
            return NO_TIME, 0
        return (doubt_ms, step_ms) if doubt_ms < NO_TIME else (NO_TIME - 1, min(step_ms, NO_TIME - 1))

    def plan_sleep(self, span_ms: int) -> int:
        """What to ask of the timer for this span. It is booked now, since deep sleep does not return."""
        timer_ms = span_ms * 1_000_000_000 // (1_000_000_000 + self._rate_ppb)
        self._offset_us += timer_ms * self._rate_ppb // 1_000_000
        self._slept_us += timer_ms * 1000
        return timer_ms

    def correct(self, ahead_ms: int, doubt_ms: int, step_ms: int) -> None:
        """Take the time of a neighbour whose clock is that far ahead."""
        self._offset_us += ahead_ms * 1000
        self._corrected_us += ahead_ms * 1000
        self.fixed_ms = self.now_ms()
        self._fixed_doubt_ms = doubt_ms + HOP_DOUBT_MS
        self._fixed_step_ms = step_ms

    def jump(self, ahead_ms: int, doubt_ms: int, step_ms: int) -> None:
        """Take a time that drift cannot explain, and so learn nothing from it."""
        self.correct(ahead_ms, doubt_ms, step_ms)
        self._start_lesson()

    def lead(self, ahead_ms: int) -> None:
        """Be the reference: a gateway never sleeps, and runs on its crystal."""
        self.jump(ahead_ms, -HOP_DOUBT_MS, 0)
        self._wander_ppm = 0

    def learn(self) -> None:
        """Turn the corrections since the last lesson into a better rate."""
        if self._slept_us < _LEAST_LESSON_US:
            return
        noise_us = (self._lesson_doubt_ms + self._fixed_doubt_ms) * 1000
        wander_ppm = noise_us * 1_000_000 // self._slept_us
        # An error within the noise of the two fixes says nothing yet: let it add up.
        if abs(self._corrected_us) > noise_us:
            error_ppb = self._corrected_us * 1_000_000_000 // self._slept_us
            self._rate_ppb = min(max(self._rate_ppb + error_ppb, -100_000_000), 100_000_000)
            if self._learned:
                wander_ppm = max(wander_ppm, abs(error_ppb) * 3 // 2000)
            self._start_lesson()
        remembered_ppm = self._wander_ppm // 2 if self._learned else 0
        self._wander_ppm = min(max(wander_ppm, remembered_ppm, LEAST_RESIDUAL_DRIFT_PPM), _UNLEARNED_PPM)
        self._learned = 1

    def _start_lesson(self) -> None:
        self._slept_us = self._corrected_us = 0
        self._lesson_doubt_ms = self._fixed_doubt_ms
