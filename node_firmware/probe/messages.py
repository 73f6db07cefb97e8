"""What the probe's two boards say to each other, and what the witness prints for the host.

The witness stays awake and makes requests. The sleeper answers each, and then does what was asked. One run installs
both ends, so the formats need no version.
"""

# A frame starts with the sleeper's `machine.unique_id()`, a kind and a number. An answer repeats them.
HEADER = ">6sBH"
HEADER_BYTES = 9
ANSWER = 0x80  # added to the kind

# Questions, which may be repeated.
ECHO = 1  # -> nothing
TIME = 2  # -> the sleeper's clock, as STAMP
ABOUT = 3  # -> JSON: the board's description and its processor's clock
STATUS = 4  # -> JSON: how it last woke
WORK = 5  # -> JSON: how long the workload took

# Orders. Each keeps the sleeper deaf for longer than the witness repeats it, so none is obeyed twice.
LIGHT_SLEEP = 6
DEEP_SLEEP = 7
OUTLAST_SHORT_WATCHDOG = 8
SLEEP_PAST_WATCHDOG = 9
HANG = 10

STAMP = ">q"  # in us
SLEEP_MS = 8000
SHORT_WATCHDOG_MS = 2000

LINE_MARK = "~probe "  # before each JSON object that the witness prints
