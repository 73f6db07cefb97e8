"""Spread a bundle through a sync's tree, after the manner of Deluge (Hui and Culler, 2004).

All boards with an offer share one window. Each asks its parent for the blocks that its next page lacks. The parent
broadcasts them, and every neighbour that is at that page takes them. A node holds its request back while it hears
blocks, so one broadcast serves a neighbourhood. It passes a page on as soon as it has it.
"""

import random
import struct

from micropython import const

from .bundle import Bundle
from .clock import Clock
from .frames import BLOCK, EVERYONE, WANT, Frame
from .offers import BLOCK_BYTES, ID_BYTES, PAGE_BLOCKS, PAGE_BYTES
from .radio import Radio

_WANT = ">4sHB"  # the bundle, a page, and a bit for each of its blocks that is wanted
_WANT_BYTES = const(7)
_BLOCK_HEAD = ">4sH"  # the bundle, and the block's number in it
_BLOCK_HEAD_BYTES = const(6)

_HOLD_BACK_MS = const(40)  # after a block was heard; the wait is between one and three times this
_LONGEST_SILENCE_MS = const(1200)  # A child asks at least this often, so that its parent stays.
_FIRST_RETRY_MS = const(100)
_CHILDREN_DONE_MS = const(6000)  # of silence
_PARENT_GONE_MS = const(20_000)


class Dissemination:
    def __init__(self, radio: Radio, clock: Clock, bundle: Bundle, parent: bytes) -> None:
        """A gateway has no parent."""
        self._radio, self._clock, self._bundle, self._parent = radio, clock, bundle, parent
        self._blocks: dict[int, bytes] = {}  # of the next page, by their place in it
        self._active_ms = self._asked_ms = self._ask_ms = 0
        self._retry_ms = _FIRST_RETRY_MS
        self._served = (-1, 0, 0)  # the last page, its blocks, and when they had been sent

    def run(self, opens_ms: int, until_ms: int, has_children: bool) -> None:
        clock = self._clock
        if not (has_children or self._is_asking()):
            return
        self._radio.wait_until(opens_ms)
        self._active_ms = self._asked_ms = clock.now_ms()
        self._ask_ms = self._active_ms + random.randrange(2 * _FIRST_RETRY_MS)
        while True:
            is_asking, now_ms = self._is_asking(), clock.now_ms()
            patience_ms = _PARENT_GONE_MS if is_asking else _CHILDREN_DONE_MS * has_children
            end_ms = min(until_ms, self._active_ms + patience_ms)
            if now_ms >= end_ms:
                return
            if is_asking and now_ms >= self._ask_ms:
                self._ask(now_ms)
            frame = self._radio.receive(min(end_ms, self._ask_ms) if is_asking else end_ms)
            if frame and frame.body[:ID_BYTES] == self._bundle.id:
                if frame.kind == BLOCK and is_asking and len(frame.body) > _BLOCK_HEAD_BYTES:
                    self._take(frame)
                elif frame.kind == WANT and len(frame.body) == _WANT_BYTES:
                    self._serve(frame)

    def _is_asking(self) -> bool:
        return bool(self._parent) and self._bundle.missing_bytes() > 0

    def _missing(self) -> int:
        """A bit for each block that the next page lacks."""
        count = (self._bundle.missing_bytes() + BLOCK_BYTES - 1) // BLOCK_BYTES
        return sum([1 << place for place in range(count) if place not in self._blocks])

    def _ask(self, now_ms: int) -> None:
        bundle = self._bundle
        body = struct.pack(_WANT, bundle.id, bundle.held_bytes // PAGE_BYTES, self._missing())
        self._radio.send(WANT, self._parent, body)
        self._asked_ms = now_ms
        self._ask_ms = now_ms + self._retry_ms + random.randrange(self._retry_ms)
        self._retry_ms = min(2 * self._retry_ms, _LONGEST_SILENCE_MS // 2)

    def _take(self, frame: Frame) -> None:
        bundle = self._bundle
        place = struct.unpack_from(_BLOCK_HEAD, frame.body)[1] - bundle.held_bytes // BLOCK_BYTES
        if 0 <= place < PAGE_BLOCKS and self._missing() >> place & 1:
            self._blocks[place] = frame.body[_BLOCK_HEAD_BYTES:]
            self._retry_ms = _FIRST_RETRY_MS
            if not self._missing():
                bundle.append([self._blocks.pop(each) for each in sorted(self._blocks)])
        self._active_ms = self._clock.now_ms()
        held_back_ms = self._active_ms + _HOLD_BACK_MS + random.randrange(2 * _HOLD_BACK_MS)
        self._ask_ms = min(held_back_ms, self._asked_ms + _LONGEST_SILENCE_MS)

    def _serve(self, frame: Frame) -> None:
        bundle = self._bundle
        _, page, wanted = struct.unpack(_WANT, frame.body)
        last_page, last_blocks, sent_ms = self._served
        if page == last_page and frame.time_ms - frame.ahead_ms < sent_ms:  # It asked before it could have heard those.
            wanted &= ~last_blocks
        if not wanted or page * PAGE_BYTES >= bundle.held_bytes:
            return
        with open(bundle.path, "rb") as file:
            for place in range(PAGE_BLOCKS):
                if wanted >> place & 1:
                    block = page * PAGE_BLOCKS + place
                    file.seek(block * BLOCK_BYTES)
                    body = struct.pack(_BLOCK_HEAD, bundle.id, block) + file.read(BLOCK_BYTES)
                    self._radio.send(BLOCK, EVERYONE, body)
        self._active_ms = self._clock.now_ms()
        self._served = page, wanted, self._active_ms
