"""A press of any board's BOOT button switches the LED of every board, however many hops away."""

import asyncio

import aioespnow
import network
from flood import Flood
from machine import Pin

led = Pin(2, Pin.OUT)
pressed = asyncio.ThreadSafeFlag()
Pin(0, Pin.IN, Pin.PULL_UP).irq(lambda _: pressed.set(), Pin.IRQ_FALLING)


def obey(text):
    print("light", text)
    led.value(text == "on")


async def main():
    network.WLAN(network.STA_IF).active(True)
    radio = aioespnow.AIOESPNow()
    radio.active(True)
    flood = Flood(radio, obey)
    asyncio.create_task(flood.listen())  # noqa: RUF006
    print("ready")
    while True:
        await pressed.wait()
        flood.announce("off" if led.value() else "on")


asyncio.run(main())
