"""Try on two flashed boards what the firmware assumes of them. docs/deployment.md says how to run it.

The node measures, against the gateway's crystal, and sends each result to the gateway, which prints it.
"""

import struct
import time

import machine

from node_firmware.battery import Battery
from node_firmware.clock import Clock
from node_firmware.frames import EVERYONE, PROBE
from node_firmware.radio import Radio
from node_firmware.settings import Settings
from node_firmware.timing import ACK_WAIT_MS, BOOT_PAUSE_MS

SLEEP_MS = 20_000
TRIPS = 100
SAVED = ">4sqq"  # the step that comes next, the board's own time, and how far ahead the gateway was

settings = Settings()
clock = Clock()
woke_ms = clock.now_ms()
radio = Radio(settings, clock, Battery(settings))
rtc = machine.RTC()


def answer():
    print("waiting for the node")
    last = b""
    while last != b"done":
        machine.WDT(timeout=3_600_000)
        frame = radio.overhear(clock.now_ms() + 1000)
        if frame and frame.kind == PROBE:
            radio.acknowledge(frame)
            if frame.body[:1] == b"=" and frame.body[1:] != last:
                last = frame.body[1:]
                print(last.decode())


def probe(body=b""):
    tag = radio.send(PROBE, EVERYONE, body)
    until_ms = clock.now_ms() + 200
    while True:
        frame = radio.overhear(until_ms)
        if frame is None or frame.acked_tag == tag:
            return frame


def tell(text=""):
    """Until the gateway has heard. Returns how far its clock is ahead."""
    while True:
        machine.WDT(timeout=3 * SLEEP_MS)
        frame = probe(b"=" + text.encode() if text else b"")
        if frame:
            return frame.ahead_ms


def tell_error(kind, before_ms):
    error_ppm = (tell() - before_ms) * 1_000_000 // SLEEP_MS
    tell("%s sleep: the radio works after it; the clock is off by %d ppm" % (kind, error_ppm))


def first_step():
    tell("radio start: %d ms" % radio.start_ms)
    trips_ms = []
    for _ in range(TRIPS):
        began = time.ticks_ms()
        if probe(bytes(200)):
            trips_ms.append(time.ticks_diff(time.ticks_ms(), began))
    timely = len([trip_ms for trip_ms in trips_ms if trip_ms <= ACK_WAIT_MS])
    slowest_ms = max(trips_ms + [0])
    tell("acks: %d of %d came, %d in %d ms; slowest %d ms" % (len(trips_ms), TRIPS, timely, ACK_WAIT_MS, slowest_ms))

    # The firmware sets the timeout anew for each job. If that did not work, the board would start over here.
    machine.WDT(timeout=1000)
    machine.WDT(timeout=3 * SLEEP_MS)
    time.sleep_ms(2000)
    ahead_ms = tell("watchdog: its timeout can be changed")
    radio.light_sleep(SLEEP_MS)
    radio.on()
    tell_error("light", ahead_ms)

    ahead_ms = tell()
    radio.off()
    rtc.memory(struct.pack(SAVED, b"deep", clock.now_ms(), ahead_ms))
    machine.deepsleep(SLEEP_MS)


def measure():
    saved = rtc.memory()
    step, slept_ms, ahead_ms = struct.unpack(SAVED, saved) if len(saved) == struct.calcsize(SAVED) else (b"", 0, 0)
    cause = machine.reset_cause()
    if step == b"deep" and cause == machine.DEEPSLEEP_RESET:
        tell_error("deep", ahead_ms)
        tell("boot: %d ms" % (woke_ms - slept_ms - SLEEP_MS))
        rtc.memory(struct.pack(SAVED, b"hang", 0, 0))
        machine.WDT(timeout=1000)
        time.sleep_ms(5000)
        tell("watchdog: IT DID NOT FIRE")
    elif step == b"hang" and cause == machine.WDT_RESET:
        tell("watchdog: it restarts a hung board, and RTC memory survives")
    else:
        time.sleep_ms(BOOT_PAUSE_MS)
        first_step()
    rtc.memory(b"\0")
    tell("done")
    machine.WDT(timeout=3_600_000)


radio.on()
if settings.is_gateway:
    answer()
else:
    measure()
