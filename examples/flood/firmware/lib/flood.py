"""Every board repeats each new message a few times, after random pauses that keep neighbours apart."""

import asyncio
import os
import random

EVERYONE = b"\xff" * 6
COPIES = 3
REMEMBERED = 32


class Flood:
    def __init__(self, radio, on_message):
        self._radio = radio
        self._on_message = on_message
        self._seen = []
        radio.add_peer(EVERYONE)

    def announce(self, text):
        self._take(os.urandom(4) + text.encode())

    async def listen(self):
        async for _, frame in self._radio:
            self._take(bytes(frame))  # a copy, since the radio reuses its buffer

    def _take(self, frame):
        if frame[:4] not in self._seen:
            self._seen = self._seen[1 - REMEMBERED :] + [frame[:4]]
            self._on_message(frame[4:].decode())
            asyncio.create_task(self._repeat(frame))  # noqa: RUF006

    async def _repeat(self, frame):
        for _ in range(COPIES):
            await asyncio.sleep_ms(random.randint(1, 50))
            await self._radio.asend(EVERYONE, frame)
