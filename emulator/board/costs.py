"""What work costs on a named chip, besides the firmware's own statements. docs/emulator.md has the sources."""

from sink_controller.site.speeds import Speed

STEPS_PER_PYSTONE = 5550  # as the meter counts them

BARE_BOOT_US = 95_000  # from the wake to MicroPython's first look at the file system
COLLECTION_US = 1800
TASK_SWITCH_US = 322
LOAD_US_PER_BYTE = 3.9  # of a .mpy file
COMPILE_US_PER_BYTE = 15  # of source
HASH_US = 150  # besides its bytes
CRC_US_PER_BYTE = 0.2
JSON_US_PER_BYTE = 8
TIME_NS_US = 120  # The time comes as a big integer, which makes the arithmetic on it slow too.
SEND_US, RECEIVE_US = 300, 100  # in the ESP-NOW driver

FLASH_BYTES_PER_US = 6.65
LITTLEFS_US_PER_READ = 20  # its checksums, and the call of the block device
ERASE_US = 45_000  # a block of 4 kB
PROGRAM_US_PER_BYTE = 2.7


def step_ns(speed: Speed) -> int:
    return round(1e9 / (speed.pystones_per_s * STEPS_PER_PYSTONE))
