"""Two boards find each other by broadcast, then hit a count back and forth. Both run this file."""

import random
import time

import espnow
import network

EVERYONE = b"\xff" * 6

network.WLAN(network.STA_IF).active(True)
radio = espnow.ESPNow()
radio.active(True)
radio.add_peer(EVERYONE)

partner = None
count = 0

while True:
    # The timeouts differ, so that two boards that have lost the ball do not both serve again.
    sender, message = radio.recv(random.randint(1000, 2000))
    if sender is None:
        radio.send(partner or EVERYONE, str(count))
        continue
    if partner is None:
        partner = sender
        radio.add_peer(partner)
    if sender == partner and int(message) >= count:
        count = int(message) + 1
        print("pong" if count % 2 else "ping", count)
        time.sleep_ms(100)
        radio.send(partner, str(count))
