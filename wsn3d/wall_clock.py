"""The host's clocks. Bridges are given them as functions, so that an emulation can give them virtual time instead."""

import sys
import time


def host_ms() -> int:
    """UTC, since 1970."""
    return time.time_ns() // 1_000_000


def steady_ms() -> int:
    """It never steps, and counts through a suspend. Python's monotonic clock does that on Windows only."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000
    if sys.platform == "darwin":
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC) // 1_000_000
    return time.monotonic_ns() // 1_000_000
