"""Wake, read a probe, send the reading until the receiver confirms it, and sleep deeply for a minute."""

import struct

import espnow
import machine
import network

EVERYONE = b"\xff" * 6
TRIES = 5
REPLY_MS = 20

rtc = machine.RTC()
number = struct.unpack("<I", rtc.memory())[0] + 1 if rtc.memory() else 0
rtc.memory(struct.pack("<I", number))
message = struct.pack("<IH", number, machine.ADC(machine.Pin(34)).read_uv() // 1000)

wlan = network.WLAN(network.STA_IF)
wlan.active(True)
radio = espnow.ESPNow()
radio.active(True)
radio.add_peer(EVERYONE)

for _ in range(TRIES):
    radio.send(EVERYONE, message)
    if radio.recv(REPLY_MS)[1] == message:
        break

wlan.active(False)
machine.deepsleep(60_000)
