"""Publish each ESP-NOW reading over MQTT, and confirm it to its sensor once the broker has it.

The gateway stores nothing. What it does not confirm, the sensor sends again, so a reading may be published twice.
"""

import json
import struct

import espnow
import network
from umqtt.simple import MQTTClient, MQTTException

SSID, PASSWORD, BROKER = "home", "correct horse", "broker.local"
READING = "<IH"  # its number, and millivolts
TIMEOUT_S = 3

wlan = network.WLAN(network.STA_IF)
wlan.active(True)
# A connected station dozes between beacons, and would miss most ESP-NOW frames.
wlan.config(pm=wlan.PM_NONE)
# This moves the radio to the access point's channel. The driver reconnects by itself, wherever that is then.
wlan.connect(SSID, PASSWORD)
radio = espnow.ESPNow()
radio.active(True)
client = MQTTClient("gateway-" + wlan.config("mac").hex(), BROKER)


def publish(topic, payload):
    """Whether the broker has acknowledged it."""
    try:
        if client.sock is None:
            client.connect(timeout=TIMEOUT_S)
        client.sock.settimeout(TIMEOUT_S)  # umqtt forgets the timeout whenever it has waited for an answer.
        client.publish(topic, payload, qos=1)
        return True
    except (OSError, MQTTException, IndexError) as error:  # The last is a broker that hangs up in mid-answer.
        print("not published:", repr(error))
        if client.sock:
            client.sock.close()
        client.sock = None
        return False


while True:
    sensor, reading = radio.recv(-1)
    if len(reading) != struct.calcsize(READING) or not wlan.isconnected():
        continue
    number, millivolts = struct.unpack(READING, reading)
    if publish("sensors/" + sensor.hex(), json.dumps({"number": number, "millivolts": millivolts})):
        radio.add_peer(sensor)  # Only 20 peers fit, so none is kept.
        radio.send(sensor, reading)
        radio.del_peer(sensor)
