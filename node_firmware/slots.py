"""A node's part in one round: sense, take the children's readings, pass them on.

Nobody starts early, so exact clocks give a collision-free round. Clock error is met by waiting instead: a receiver
stays on past its slot, and a sender that gets no ack knocks, with empty frames, until it is heard.
"""

from . import frames, records
from .frames import DATA, LAST, PAYLOAD_AT
from .radio import Radio
from .schedule import Duty
from .state import State
from .timing import DATA_TRIES, GUARD_MS, SLOT_GRACE_MS


def head_start_ms(gap_ms: int) -> int:
    """A clock that may be later than the other end's patience has to start early after all."""
    return gap_ms - SLOT_GRACE_MS if gap_ms > SLOT_GRACE_MS else 0


def take_cargo(radio: Radio, frame: frames.Frame, held: dict[bytes, bytes]) -> list[bytes] | None:
    """Acknowledge a frame of records and add them to `held`, where a repeat replaces its twin."""
    try:
        cargo = records.split(frame.body, PAYLOAD_AT)
        last = frame.body[2] & LAST
    except (ValueError, IndexError):
        radio.rejected += 1
        return None
    radio.acknowledge(frame, parting=bool(last))
    for record in cargo:
        held[record[1 : records.NAME_BYTES]] = record
    return cargo


def count_readings(cargo: list[bytes]) -> int:
    return len([record for record in cargo if record[1] == records.READING])


def work(state: State, duty: Duty, start_ms: int, own: bytes | None) -> None:
    held: dict[bytes, bytes] = {}
    notes = _collect(state, duty, start_ms, held) if duty.receives else []
    readings = [own] if own else []
    for name in sorted(held):
        (readings if name[0] == records.READING else notes).append(held[name])
    for index, send in enumerate(duty.sends):
        # The last link takes whatever is left, so that nothing received is dropped.
        count = send[3] if index + 1 < len(duty.sends) else len(readings)
        _pass_on(state, send, start_ms, duty.slot_ms, readings[:count] + notes)
        readings, notes = readings[count:], []


def _collect(state: State, duty: Duty, start_ms: int, held: dict[bytes, bytes]) -> list[bytes]:
    """Listen in each receiving slot. Returns a record for each that stayed silent."""
    radio = state.radio
    finished: dict[int, bool] = {}
    for slot, slots in duty.receives:
        if finished.get(slot):
            continue
        opens_ms = start_ms + slot * duty.slot_ms
        early_ms = head_start_ms(state.clock.gap_ms(opens_ms))
        radio.be_ready(opens_ms - early_ms - GUARD_MS)
        while not finished.get(slot):
            frame = radio.receive(opens_ms + slots * duty.slot_ms + SLOT_GRACE_MS + early_ms)
            if frame is None:
                break
            cargo = take_cargo(radio, frame, held) if frame.kind == DATA else None
            if cargo is not None:
                state.battery.spend(state.settings.receive_nj * count_readings(cargo))
                heard = frame.body[0] << 8 | frame.body[1]
                finished[heard] = finished.get(heard) or bool(frame.body[2] & LAST)
    return [records.missed(radio.address, slot) for slot, _ in duty.receives if slot not in finished]


def _pass_on(
    state: State, send: tuple[int, int, bytes, int, int], start_ms: int, slot_ms: int, cargo: list[bytes]
) -> None:
    """Even an empty load is sent: the receiver may then sleep, and knows that the link is there."""
    slot, slots, peer, _, price_nj = send
    radio = state.radio
    opens_ms = start_ms + slot * slot_ms
    early_ms = head_start_ms(state.clock.gap_ms(opens_ms))
    closes_ms = opens_ms + slots * slot_ms + SLOT_GRACE_MS + early_ms
    radio.wait_until(opens_ms - early_ms)
    if early_ms:
        if not _knock(state, peer, slot, closes_ms):
            return
        radio.wait_until(opens_ms)  # the two clocks agree now, and the readings keep to their slot
    loads = records.pack(cargo, frames.MAX_PAYLOAD_BYTES)
    for index, load in enumerate(loads):
        body = frames.payload_body(slot, LAST if index + 1 == len(loads) else 0, b"".join(load))
        cost_nj = (price_nj or state.settings.send_nj) * count_readings(load)
        for attempt in range(DATA_TRIES):
            state.battery.spend(cost_nj)
            answered = radio.ask(DATA, peer, body) is not None
            if not attempt:
                state.count_try(peer, answered)
            if answered:
                break
            if not _knock(state, peer, slot, closes_ms):
                return


def _knock(state: State, peer: bytes, slot: int, until_ms: int) -> bool:
    body = frames.payload_body(slot, 0, b"")
    while state.clock.now_ms() < until_ms:
        if state.radio.ask(DATA, peer, body, 6):
            return True
    return False
