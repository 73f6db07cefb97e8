"""Print each reading once, and confirm every copy of it."""

import struct

import espnow
import network

network.WLAN(network.STA_IF).active(True)
radio = espnow.ESPNow()
radio.active(True)

last = {}

while True:
    sender, message = radio.recv(-1)
    radio.add_peer(sender)  # only 20 peers fit, so none is kept
    radio.send(sender, message)
    radio.del_peer(sender)
    if last.get(sender) != message:
        last[sender] = message
        print("reading %d: %d mV" % struct.unpack("<IH", message))
