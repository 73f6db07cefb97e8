"""What a wait of the firmware's may end on, besides its deadline."""

WAITING, CALLBACK, FRAME, SENT, INPUT, WAKE_PIN, RELEASED = (1 << bit for bit in range(7))
BY_TICKS = 1 << 7  # The wait notices its deadline, or input, only at the scheduler's next tick.
ANY_IO = FRAME | SENT | INPUT
TICK_US = 10_000


class Halt(BaseException):
    """Unwinds the firmware of a boot that has ended."""
