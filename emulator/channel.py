"""The air: who hears whom, carrier sense, collisions, loss and link-layer acks.

The rules, with the timing of 802.11b:
- A sender waits for DIFS and a random number of slots of quiet air; the count pauses while it hears a frame.
  A frame that began less than a slot ago is not yet sensed.
- A frame arrives if the receiver listened on its channel throughout, sent nothing, and heard no other frame meanwhile.
- A broadcast is sent once. A unicast is repeated, with a doubled window, until it is acked; repeats are filtered out.
- Loss is drawn once for a send call and link, and once more for its ack: it is what remains after the repeats.
"""

from collections import deque
from collections.abc import Callable
from heapq import heappush
from random import Random
from typing import Protocol

from .battery import LISTEN, SEND, Battery
from .kernel import Kernel

BROADCAST = b"\xff" * 6
SLOT_US, SIFS_US, DIFS_US = 20, 10, 50
PREAMBLE_US = 192
HEADER_BYTES = 43
ACK_US = SIFS_US + PREAMBLE_US + 8 * 14
FIRST_WINDOW_BITS = 5
ATTEMPTS = 6  # an unanswered send then takes about the 26 ms measured on boards


def airtime_us(payload_bytes: int, rate_kbps: int = 1000) -> int:
    return PREAMBLE_US + 8000 * (HEADER_BYTES + payload_bytes) // rate_kbps


class Station(Protocol):
    """What the channel needs of a radio."""

    board_id: str
    battery: Battery
    backoff: Callable[[int], int]  # gives a random number of that many bits
    channel: int
    rate_kbps: int
    max_payload: int
    protocol: int  # a bit for each modulation that it can receive
    modulation: int  # the bit of the one that it sends
    listening: bool

    # The channel keeps these. Times are in microseconds.
    links: "list[Link]"
    sending: "Frame | None"
    on_air: bool
    busy_since: int  # the span for which it senses a carrier
    busy_until: int
    quiet_from: int  # 802.11's network allocation vector: it defers to another's ack until then
    garbled_at: int  # the last time at which a frame that it was receiving was spoilt

    def answers_to(self, mac: bytes) -> bool: ...

    def deferred(self) -> None:
        """Its frame has had to wait for another."""

    def receive(self, frame: "Frame", rssi_dbm: int) -> None: ...

    def finish(self, acked: bool) -> None:
        """Its frame is done with."""


class Link:
    """One direction of a link."""

    __slots__ = ("_name", "_stream", "chance", "rssi_dbm", "to")

    def __init__(self, to: Station, chance: float, rssi_dbm: int, name: str) -> None:
        self.to = to
        self.chance = chance
        self.rssi_dbm = rssi_dbm
        self._name = name
        self._stream: Random | None = None  # made on first use: it weighs 2.5 kB

    def loses(self) -> bool:
        if self._stream is None:
            self._stream = Random(self._name)
        return self._stream.random() >= self.chance


class Frame:
    """One send call to one address, as `Fleet.frames` keeps it."""

    __slots__ = (
        "ack_lost",
        "acked",
        "attempt",
        "counting_from",
        "destination",
        "handed_over",
        "hearers",
        "key",
        "lost",
        "payload",
        "radio",
        "received_by",
        "slots",
        "source",
        "time_us",
    )

    def __init__(self, radio: Station, source: bytes, destination: bytes, payload: bytes, key: bytes | None) -> None:
        self.radio = radio
        self.source = source
        self.destination = destination
        self.payload = payload
        self.key = key
        self.attempt = 0
        self.acked = self.handed_over = False
        self.lost: bool | None = None  # of a unicast: None until it first meets its receiver
        self.received_by: tuple[str, ...] = ()  # the boards in whose buffers it landed

    ack_lost: bool
    counting_from: int
    slots: int
    hearers: list[Link] | None
    time_us: int  # when its last attempt began

    @property
    def sender(self) -> str:
        return self.radio.board_id

    def __repr__(self) -> str:
        to = "all" if self.destination == BROADCAST else self.destination.hex(":")
        shown = f"{self.payload[:40]!r}{'...' if len(self.payload) > 40 else ''}"
        return f"{self.sender} sent {shown} to {to}; received by {', '.join(self.received_by) or 'nobody'}"


class Channel:
    def __init__(self, kernel: Kernel, seed: int, loss: float, history: int) -> None:
        self.kernel = kernel
        self.seed = seed
        self.loss = loss
        self.frames_sent = 0
        self.frames: deque[Frame] = deque(maxlen=history)
        self.on_send: list[Callable[[str, bytes], object]] = []  # sender, payload
        self.on_receive: list[Callable[[str, str, bytes], object]] = []  # receiver, sender, payload
        self.on_air: list[Callable[[Frame], object]] = []  # every attempt
        self.on_ack: list[Callable[[Frame], object]] = []
        self._links: dict[tuple[Station, Station], Link] = {}

    def set_link(self, a: Station, b: Station, pdr: float, rssi_dbm: float) -> None:
        for sender, receiver in ((a, b), (b, a)):
            link = self._links.get((sender, receiver))
            if link is None:
                name = f"{self.seed}/link/{sender.board_id}/{receiver.board_id}"
                link = self._links[sender, receiver] = Link(receiver, 0, 0, name)
                sender.links.append(link)
            link.chance, link.rssi_dbm = pdr * (1 - self.loss), round(rssi_dbm)

    def connect(self, a: Station, b: Station, connected: bool) -> bool:
        """Cut or restore a link; False if the two never had one."""
        if (a, b) not in self._links:
            return False
        for sender, receiver in ((a, b), (b, a)):
            link = self._links[sender, receiver]
            if connected and link not in sender.links:
                sender.links.append(link)
            elif not connected and link in sender.links:
                sender.links.remove(link)
                receiver.garbled_at = max(receiver.garbled_at, self.kernel.now if sender.on_air else -1)
        return True

    def contend(self, frame: Frame, start: int) -> None:
        """Start the back-off for the frame at the head of its radio's queue, at that time."""
        radio, kernel = frame.radio, self.kernel
        radio.sending = frame
        frame.slots = slots = radio.backoff(FIRST_WINDOW_BITS + frame.attempt)
        if radio.busy_until > start or radio.quiet_from > start:
            start = max(radio.busy_until, radio.quiet_from)
        frame.counting_from = start = start + DIFS_US
        heappush(kernel.queue, (start + slots * SLOT_US, next(kernel.order), self._begin, frame))

    def _begin(self, frame: Frame) -> None:
        radio, kernel = frame.radio, self.kernel
        if radio.sending is not frame:
            return
        now = kernel.now
        idle_from = frame.counting_from - DIFS_US
        sensed = radio.busy_until > idle_from and radio.busy_since <= now - SLOT_US
        if sensed or radio.quiet_from > idle_from or radio.on_air:
            frame.slots -= max(0, (radio.busy_since - frame.counting_from) // SLOT_US)
            frame.counting_from = max(radio.busy_until, radio.quiet_from) + DIFS_US
            kernel.at(max(now, frame.counting_from + frame.slots * SLOT_US), self._begin, frame)
            radio.deferred()
            return
        frame.time_us = now
        if not frame.attempt:
            self.frames_sent += 1
            self.frames.append(frame)
            for hook in self.on_send:
                hook(radio.board_id, frame.payload)
            if radio.sending is not frame:
                return
        for watcher in self.on_air:
            watcher(frame)
        end = now + airtime_us(len(frame.payload), radio.rate_kbps)
        frame.hearers = self._occupy(radio, now, end)
        heappush(kernel.queue, (end, next(kernel.order), self._end, frame))

    def _occupy(self, radio: Station, now: int, end: int) -> list[Link]:
        """Put a radio on the air, and give the links whose far ends lock on to it."""
        radio.on_air = True
        radio.garbled_at = now
        radio.battery.enter(SEND)
        if radio.busy_until <= now:
            radio.busy_since = now
        if radio.busy_until < end:
            radio.busy_until = end
        channel = radio.channel
        hearers = []
        for link in radio.links:
            other = link.to
            if other.channel != channel:
                continue
            if other.busy_until > now:
                other.garbled_at = now
                if other.busy_until < end:
                    other.busy_until = end
            else:
                other.busy_since = now
                other.busy_until = end
                if other.listening:
                    hearers.append(link)
        return hearers

    def _end(self, frame: Frame) -> None:
        radio, hearers = frame.radio, frame.hearers
        frame.hearers = None
        if radio.sending is not frame or hearers is None:
            return
        radio.on_air = False
        radio.battery.enter(LISTEN)
        began, modulation = frame.time_us, radio.modulation
        if frame.destination != BROADCAST:
            self._end_unicast(frame, [link for link in hearers if link.to.garbled_at < began])
            return
        for link in hearers:
            other = link.to
            if other.garbled_at < began and other.protocol & modulation and (link.chance >= 1 or not link.loses()):
                other.receive(frame, link.rssi_dbm)
        if radio.sending is frame:
            radio.finish(True)

    def _end_unicast(self, frame: Frame, hearers: list[Link]) -> None:
        radio, now = frame.radio, self.kernel.now
        answered = None
        for link in hearers:
            other = link.to
            if not other.protocol & radio.modulation:
                continue
            if not other.answers_to(frame.destination):
                other.quiet_from = now + ACK_US  # it keeps quiet for an ack that it may not hear
                continue
            if frame.lost is None:
                frame.lost = link.chance < 1 and link.loses()
                frame.ack_lost = link.chance < 1 and link.loses()
            if not frame.lost:
                answered = link
        heard = False
        if answered is not None:
            heard = any(link.to is radio for link in self._occupy(answered.to, now, now + ACK_US))
            for watcher in self.on_ack:
                watcher(frame)
        self.kernel.at(now + ACK_US, self._end_ack, (frame, answered, heard and not frame.ack_lost))

    def _end_ack(self, ack: tuple[Frame, Link | None, bool]) -> None:
        frame, answered, heard = ack
        radio = frame.radio
        if answered is not None and answered.to.on_air:
            answered.to.on_air = False
            answered.to.battery.enter(LISTEN)
            frame.acked = heard and radio.garbled_at < self.kernel.now - ACK_US
            # Deliver after the ack. Firmware takes no virtual time, and could turn the radio off before it.
            if not frame.handed_over:
                frame.handed_over = True
                answered.to.receive(frame, answered.rssi_dbm)
        if radio.sending is not frame:
            return
        if frame.acked or frame.attempt + 1 == ATTEMPTS:
            radio.finish(frame.acked)
        else:
            frame.attempt += 1
            self.contend(frame, self.kernel.now)
