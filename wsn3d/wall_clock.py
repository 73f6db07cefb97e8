"""The host's clock. Bridges are given it as a function, so that an emulation can give them virtual time instead."""

import time


def host_ms() -> int:
    """UTC, since 1970."""
    return time.time_ns() // 1_000_000
