"""A node's part in one round: sense, take the children's readings, pass them on.

A sender starts early only if its clock may be over SLOT_GRACE_MS off. Smaller errors are met by waiting: a receiver
stays on past its slot, and a sender that gets no ack strobes, as in X-MAC: it repeats an empty frame until it is heard.
"""

import time

from . import frames, records
from .frames import DATA, LAST
from .schedule import Duty
from .state import State
from .timing import DATA_TRIES, GUARD_MS, SLOT_GRACE_MS


def head_start_ms(error_ms: int) -> int:
    """The other end waits only SLOT_GRACE_MS, so a clock that may be later than that must start early."""
    return error_ms - SLOT_GRACE_MS if error_ms > SLOT_GRACE_MS else 0


def count_readings(payload: list[bytes]) -> int:
    return len([record for record in payload if records.kind_of(record) == records.READING])


def work(state: State, duty: Duty, start_ms: int, own: bytes | None) -> None:
    held: dict[bytes, bytes] = {}
    other_records = _collect(state, duty, start_ms, held) if duty.receives else []
    readings = [own] if own else []
    for key in sorted(held):
        record = held[key]
        (readings if records.kind_of(record) == records.READING else other_records).append(record)
    for index, send in enumerate(duty.sends):
        # The last link takes whatever is left, so that nothing received is dropped.
        _, _, _, planned, _ = send
        count = planned if index + 1 < len(duty.sends) else len(readings)
        _forward(state, send, start_ms, duty.slot_ms, readings[:count] + other_records)
        readings, other_records = readings[count:], []


def _collect(state: State, duty: Duty, start_ms: int, held: dict[bytes, bytes]) -> list[bytes]:
    """Listen in each receiving slot. Returns a record for each that stayed silent."""
    radio = state.radio
    finished: dict[int, bool] = {}
    for slot, slots in duty.receives:
        if finished.get(slot):
            continue
        opens_ms = start_ms + slot * duty.slot_ms
        early_ms = head_start_ms(state.clock.neighbour_error_ms(opens_ms))
        radio.be_ready(opens_ms - early_ms - GUARD_MS)
        while not finished.get(slot):
            frame = radio.receive(opens_ms + slots * duty.slot_ms + SLOT_GRACE_MS + early_ms)
            if frame is None:
                break
            payload = radio.accept_payload(frame, held) if frame.kind == DATA else None
            if payload is not None:
                state.battery.spend(state.settings.receive_nj * count_readings(payload))
                finished[frame.slot] = finished.get(frame.slot) or frame.is_last
    return [records.missed(radio.address, slot) for slot, _ in duty.receives if slot not in finished]


def _forward(
    state: State, send: tuple[int, int, bytes, int, int], start_ms: int, slot_ms: int, payload: list[bytes]
) -> None:
    """A frame is sent even with no records: the receiver may then sleep, and knows that the link is there."""
    slot, slots, peer, _, price_nj = send
    radio = state.radio
    opens_ms = start_ms + slot * slot_ms
    early_ms = head_start_ms(state.clock.neighbour_error_ms(opens_ms))
    closes_ms = opens_ms + slots * slot_ms + SLOT_GRACE_MS + early_ms
    radio.wait_until(opens_ms - early_ms)
    if early_ms:
        if not _strobe(state, peer, slot, closes_ms):
            return
        radio.wait_until(opens_ms)  # the two clocks agree now, and the readings keep to their slot
    chunks = records.pack(payload, frames.MAX_PAYLOAD_BYTES)
    for index, chunk in enumerate(chunks):
        body = frames.payload_body(slot, LAST if index + 1 == len(chunks) else 0, b"".join(chunk))
        cost_nj = (price_nj or state.settings.send_nj) * count_readings(chunk)
        for attempt in range(DATA_TRIES):
            state.battery.spend(cost_nj)
            tried_ms = time.ticks_ms()
            ack = radio.send_acked(DATA, peer, body)
            is_through = ack or _strobe(state, peer, slot, closes_ms)
            # A try that came before the receiver woke says nothing of the link. Its ack has corrected our clock.
            waited_ms = time.ticks_diff(time.ticks_ms(), tried_ms)
            if not attempt and (ack or not is_through or state.clock.now_ms() - waited_ms >= opens_ms - GUARD_MS // 2):
                state.count_try(peer, bool(ack))
            if ack:
                break
            if not is_through:
                return


def _strobe(state: State, peer: bytes, slot: int, until_ms: int) -> bool:
    body = frames.payload_body(slot, 0, b"")
    while state.clock.now_ms() < until_ms:
        if state.radio.send_acked(DATA, peer, body, 6):
            return True
    return False
