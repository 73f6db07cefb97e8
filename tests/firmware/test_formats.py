import hashlib
import hmac
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import node_firmware
from node_firmware import frames, lines, records, schedule, timing

SECRET = bytes(range(32))
KEY = frames.Key(SECRET)
A, B = frames.address_of("a"), frames.address_of("b")
addresses = st.binary(min_size=4, max_size=4)


def sealed(body=b"hello"):
    return KEY.seal(frames.DATA, A, B, 1_767_225_600_000, 30_000, 9, 4, 513, body)


def duty(first_round, to=B, sense=True):
    return schedule.Duty(first_round, sense, 100, [(2, 1)], [(5, 1, to, 2, 700_000)] if to else [])


def test_version_1_of_a_frame_is_these_bytes():
    header = "16" + "ca978112" + "3e23e816" + "0000019b76daa800" + "00007530" + "0009" + "0004" + "0201"
    assert sealed()[: -frames.TAG_BYTES].hex() == header + b"hello".hex()


@given(st.binary(max_size=frames.MAX_BODY_BYTES))
def test_the_tag_is_a_truncated_hmac_and_the_frame_opens_again(body):
    packet = sealed(body)
    assert len(packet) <= 250
    assert packet[-8:] == hmac.new(SECRET, packet[:-8], hashlib.sha256).digest()[:8]
    frame = KEY.open(packet)
    assert (frame.kind, frame.sender, frame.receiver, frame.sequence, frame.body) == (frames.DATA, A, B, 513, body)


def test_a_body_too_short_for_a_slot_and_flags_has_no_payload():
    assert KEY.open(sealed(bytes(3))).payload == b""
    with pytest.raises(ValueError, match="short frame"):
        _ = KEY.open(sealed(bytes(2))).payload


def test_a_frame_with_any_bit_flipped_or_cut_short_or_under_another_key_is_refused():
    packet = sealed()
    for bit in range(8 * len(packet)):
        assert KEY.open((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))) is None
    assert all(KEY.open(packet[:size]) is None for size in range(len(packet)))
    assert frames.Key(bytes(32)).open(packet) is None


@pytest.mark.parametrize(
    "field", [{"body": bytes(216)}, {"sequence": 65536}, {"time_ms": -1}, {"error_bound_ms": 70_000}]
)
def test_a_field_out_of_range_is_refused_and_not_wrapped(field):
    good = {"time_ms": 1, "to_sync_ms": 1, "error_bound_ms": 1, "hop_error_ms": 1, "sequence": 1, "body": b""}
    with pytest.raises(ValueError, match="out of range"):
        KEY.seal(frames.DATA, A, B, **good | field)


@pytest.mark.parametrize(
    "parse",
    [
        records.split,
        records.parse_reading,
        records.parse_log,
        records.parse_request,
        records.parse_report,
        records.parse_missed,
        records.parse_restart,
        records.parse_round_end,
        timing.SyncLayout,
        lambda data: schedule.next_duty(schedule.replace(b"", data, 0), 0),
    ],
)
@given(data=st.binary(max_size=80))
def test_parsers_give_a_value_or_a_value_error(parse, data):
    try:
        first = parse(data)
    except ValueError:
        return
    assert type(first) is type(parse(data))


@given(
    addresses,
    st.integers(0, 2**40 - 1),
    st.dictionaries(st.integers(0, 255), st.none() | st.integers(-(2**31) + 1, 2**31 - 1), max_size=8),
)
def test_a_reading_keeps_its_times_its_energy_its_values_and_its_failures(address, energy_uj, values):
    record = records.reading(address, 1_767_226_500, 1_767_225_600, energy_uj, list(values.items()))
    assert records.split(record * 2) == [record, record]
    assert records.parse_reading(record) == (1_767_226_500, 1_767_225_600, energy_uj, values)


def test_a_value_too_large_to_send_is_a_failure_and_not_another_number():
    assert records.parse_reading(records.reading(A, 9, 8, -5, [(1, 2**31)])) == (9, 8, 0, {1: None})


def test_the_records_of_protocol_2_are_these_bytes():
    reading = records.reading(A, 0x6955B900, 0x6955B900 - 900, 2**33, [(4386, -2)])
    assert reading.hex() == "1808ca978112" + "6955b900" + "000384" + "0200000000" + "1122fffffffe"
    assert records.log(A, 5, 0x6955B900).hex() == "0f09ca978112" + "02" + "00000005" + "6955b900"
    assert records.request(A, 3, [(1, 2), (7, 9)]).hex() == "170aca978112" + "03" + "00000001000000020000000700000009"


@pytest.mark.parametrize(("gap_s", "is_named"), [(2**24 - 1, True), (2**24, False), (1_767_225_600, False)])
def test_a_previous_reading_too_long_ago_to_name_counts_as_none(gap_s, is_named):
    record = records.reading(A, 1_767_225_600, 1_767_225_600 - gap_s, 0, [])
    assert records.parse_reading(record)[1] == (1_767_225_600 - gap_s) * is_named


def test_readings_of_one_node_are_duplicates_only_if_their_times_agree():
    first, again, later = (records.reading(A, time_s, 0, uj, []) for time_s, uj in ((900, 1), (900, 2), (901, 1)))
    assert records.key_of(first) == records.key_of(again) != records.key_of(later)


def test_a_log_record_of_a_later_protocol_may_be_longer():
    assert records.parse_log(records.make(records.LOG, A, bytes([3, 0, 0, 0, 1, 0, 0, 0, 2, 99]))) == (3, 1, 2)


def test_an_ack_has_a_lead_only_if_it_carries_one():
    def lead_ms(more):
        return KEY.open(KEY.seal(frames.ACK, A, B, 1, 1, 1, 1, 1, bytes(8) + more)).lead_ms

    assert [lead_ms(more) for more in (b"", b"\x01\x02", b"\xff\xff\xff\x9c")] == [0, 0, -100]


def test_the_fullest_report_fits_one_frame_and_comes_back_whole():
    report = records.Report()
    report.energy_uj, report.schedule_check, report.parent, report.level = 4 * 10**10, 2**32 - 1, B, 7
    report.tried, report.heard = [(B, 20, 18)] * records.MAX_TRIED, [(A, -91)] * records.MAX_HEARD
    record = report.to_record(A)
    assert len(record) <= frames.MAX_PAYLOAD_BYTES == records.MAX_BYTES
    assert vars(records.parse_report(record)) == vars(report)


@given(st.binary(min_size=1, max_size=schedule.MAX_BYTES), st.randoms())
def test_fragments_join_in_any_order_but_not_with_one_missing(data, random):
    parts = records.fragments(A, data)
    random.shuffle(parts)
    assert records.join_fragments(parts) == data
    assert records.join_fragments(parts[1:]) is None
    assert max(len(lines.encode(lines.GET_FRAGMENT, 0, part)) for part in parts) < 260


def test_the_next_duty_skips_rounds_of_sleep_and_the_last_one_repeats():
    data = schedule.encode(1, 0, 0, [duty(0), duty(10, to=None, sense=False), duty(30, to=A)])
    found = [schedule.next_duty(data, number) for number in (9, 10, 10**6)]
    assert [(each.first_round, each.end_round, each.sends[0][2]) for each in found] == [
        (0, 10, B),
        (30, schedule.FOR_EVER, A),
        (30, schedule.FOR_EVER, A),
    ]


def test_a_duty_that_only_senses_is_no_sleep():
    found = schedule.next_duty(schedule.encode(1, 0, 0, [duty(0), duty(10, to=None), duty(30)]), 10)
    assert (found.first_round, found.end_round, found.sense, found.sends) == (10, 30, True, [])


def test_old_duties_go_on_until_a_new_schedule_starts():
    old = schedule.encode(1, 0, 0, [duty(0), duty(10), duty(25), duty(60)])
    merged = schedule.replace(old, schedule.encode(2, 0, 0, [duty(40, to=A)]), 20)
    assert merged == schedule.encode(2, 0, 0, [duty(10), duty(25), duty(40, to=A)])


@given(st.binary(max_size=40), st.binary(max_size=200))
def test_a_line_is_found_behind_boot_noise_and_refused_when_damaged(noise, body):
    line = lines.encode(lines.PUT_RECORDS, 7, body)
    assert b"\x03" not in line
    assert lines.decode(noise + line.rstrip() + b"\r") == (lines.PUT_RECORDS, 7, body)
    assert lines.decode(line[:3] + line[7:]) is None
    assert lines.decode(noise) is None


def test_micropython_makes_the_same_frame(tool):
    code = (
        "from node_firmware import frames as f; from binascii import hexlify\n"
        "key = f.Key(bytes(range(32)))\n"
        "packet = key.seal(f.DATA, f.address_of('a'), f.address_of('b'), 1767225600000, 30000, 9, 4, 513, b'hello')\n"
        "print(hexlify(packet).decode(), key.open(packet).time_ms)"
    )
    root = Path(node_firmware.__file__).parent.parent
    printed = subprocess.run([tool("micropython"), "-c", code], cwd=root, capture_output=True, text=True, check=True)
    assert printed.stdout.split() == [sealed().hex(), "1767225600000"]
