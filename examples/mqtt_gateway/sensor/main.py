"""Wake, read a probe, hand over every reading that the gateway has not confirmed, and sleep deeply for a minute."""

import struct

import espnow
import machine
import network

GATEWAY = b"\x24\x6f\x28\x00\x00\x01"
STATE, READING = "<BI", "<IH"  # the channel and the next number; a number and millivolts
STATE_BYTES, READING_BYTES = struct.calcsize(STATE), struct.calcsize(READING)
MOST_READINGS = 300  # RTC memory holds 2 kB. After five hours with no gateway, the oldest give way.
REPLY_MS = 300  # The gateway asks the broker before it answers.
TRIES = 2

rtc = machine.RTC()
memory = rtc.memory() or struct.pack(STATE, 1, 0)
channel, number = struct.unpack_from(STATE, memory)
millivolts = machine.ADC(machine.Pin(34)).read_uv() // 1000
backlog = (memory[STATE_BYTES:] + struct.pack(READING, number, millivolts))[-MOST_READINGS * READING_BYTES :]

wlan = network.WLAN(network.STA_IF)
wlan.active(True)
radio = espnow.ESPNow()
radio.active(True)
radio.add_peer(GATEWAY)


def send(reading):
    """The gateway is on its access point's channel, which may change. Try the last one, and then all."""
    global channel
    for candidate in [channel] + list(range(1, 12)):
        wlan.config(channel=candidate)
        if radio.send(GATEWAY, reading):  # True if the gateway's radio has acknowledged the frame
            channel = candidate
            return True
    return False


failures = 0
while backlog and failures < TRIES and send(backlog[:READING_BYTES]):
    if radio.recv(REPLY_MS)[1] == backlog[:READING_BYTES]:
        backlog = backlog[READING_BYTES:]
    else:
        failures += 1

rtc.memory(struct.pack(STATE, channel, number + 1) + backlog)
wlan.active(False)
machine.deepsleep(60_000)
