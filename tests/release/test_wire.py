"""The bytes on the air, on the serial line and on MQTT are those of the first release, in both directions."""

import json
from base64 import b64decode
from zlib import crc32

import pytest

from node_firmware import frames, lines, records, schedule
from node_firmware.timing import SyncLayout
from sink_controller.messaging.payloads import battery_change, parse
from sink_controller.messaging.schedules import Schedule

KEY = bytes(range(32))
A, B, EAST = bytes.fromhex("ca978112"), bytes.fromhex("3e23e816"), bytes.fromhex("6bdb262b")
START_MS = 1_748_757_600_000
# The golden files name kinds and fields as the release did.
KINDS = {
    "beacon": frames.BEACON,
    "call": frames.ADVERT,
    "probe": frames.PROBE,
    "ack": frames.ACK,
    "adopt": frames.ASSOCIATE,
    "data": frames.DATA,
    "up": frames.UP,
    "down": frames.DOWN,
}


@pytest.fixture
def wire(golden):
    return {name: bytes.fromhex(text) for name, text in golden("wire/records.json").items()}


@pytest.fixture
def recording(v1):
    """All that a bridge heard and said, on its serial line and on MQTT, from its first start to round 4."""
    return [json.loads(line) for line in (v1 / "wire/bridge.jsonl").read_bytes().splitlines()]


def test_ids_and_keys_go_by_the_same_bytes():
    assert [frames.address_of(name) for name in ("a", "b", "east", "c/ü")] == [A, B, EAST, bytes.fromhex("bcadde41")]
    assert frames.Key(KEY).fingerprint().hex() == "6af962d29841d70e"


@pytest.mark.parametrize("name", KINDS)
def test_a_signed_frame_is_opened_and_sealed_alike(name, golden):
    sample = golden("wire/frames.json")[name]
    packet, key = bytes.fromhex(sample["packet"]), frames.Key(KEY)
    frame = key.open(packet)
    assert sample["fields"] == {
        "kind": frame.kind,
        "sender": frame.sender.hex(),
        "receiver": frame.receiver.hex(),
        "time_ms": frame.time_ms,
        "to_sync_ms": frame.to_sync_ms,
        "doubt_ms": frame.error_bound_ms,
        "step_ms": frame.hop_error_ms,
        "sequence": frame.sequence,
        "body": frame.body.hex(),
    }
    times = frame.time_ms, frame.to_sync_ms, frame.error_bound_ms, frame.hop_error_ms
    assert key.seal(KINDS[name], frame.sender, frame.receiver, *times, frame.sequence, frame.body) == packet


def test_the_body_of_a_frame_holds_its_slot_its_flags_and_its_records(golden):
    samples = golden("wire/frames.json")
    for name, slot, flags, held in (
        ("data", 11, frames.LAST, [(records.UNDATED_READING, A), (records.UNDATED_READING, B)]),
        ("down", 0, frames.LAST, [(records.FRAGMENT, A), (records.FRAGMENT, B)]),
        (
            "up",
            0,
            frames.LAST | frames.WANTS_SCHEDULE,
            [(records.REPORT, A), (records.RESTART, A), (records.REPORT, B), (records.RESTART, B)],
        ),
    ):
        packet = bytes.fromhex(samples[name]["packet"])
        frame = frames.Key(KEY).open(packet)
        assert (frame.slot, frame.is_last, frame.wants_schedule) == (slot, True, name == "up")
        assert [(records.kind_of(each), records.node_of(each)) for each in records.split(frame.payload)] == held
        assert frames.payload_body(slot, flags, frames.payload_of(packet)) == frame.body


def test_a_reading_is_read_alike_and_its_codes_fit_a_dated_one(wire):
    values = {17: 1750, 200: -3250, 9: None}
    assert records.parse_reading(wire["reading"]) == (None, None, 26_000_000_123, values)
    dated = records.reading(A, START_MS // 1000, 0, 26_000_000_123, list(values.items()))
    assert records.parse_reading(dated) == (START_MS // 1000, 0, 26_000_000_123, values)


def test_the_short_records_are_read_and_written_alike(wire):
    assert records.parse_missed(wire["missed"]) == 300
    assert records.missed(A, 300) == wire["missed"]
    assert records.parse_restart(wire["note"]) == (258, b"watchdog")
    assert records.restart(A, 258, b"watchdog") == wire["note"]
    assert records.parse_round_end(wire["round"]) == (START_MS, True, 2, 259)
    assert records.round_end(EAST, START_MS, True, 2, 259) == wire["round"]
    assert records.make(records.HEARD, A) == wire["heard"]


def test_a_report_is_read_and_written_alike(wire):
    report = records.parse_report(wire["report"])
    assert (report.energy_uj, report.battery_changes, report.battery_mv) == (26_000_000_123, 3, 3912)
    assert (report.schedule_check, report.parent, report.level, report.rejected) == (0xDEADBEEF, EAST, 2, 300)
    assert (report.tried, report.heard, report.heard_all) == ([(EAST, 9, 7)], [(EAST, -61), (B, -88)], False)
    assert report.to_record(A) == wire["report"]


def test_the_layout_of_a_sync_is_read_and_written_alike(wire):
    layout = SyncLayout(wire["terms"])
    assert (layout.start_ms, layout.next_round, layout.length_ms, layout.round_ms) == (START_MS, -7, 30_000, 60_000)
    assert (layout.sync_rounds, layout.flags, layout.levels, layout.max_neighbours) == (20, 2, 4, 12)
    assert (layout.phase_ms, layout.next_phase_ms) == (310, 320)
    assert (layout.up_ms, layout.serial_ms, layout.down_ms) == (430, 540, 650)
    assert layout.to_bytes() == wire["terms"]
    # Boards work these out for themselves, so they must agree as the bytes must.
    windows_ms = layout.beacons_ms(2), layout.reports_ms(2), layout.schedules_ms(2), layout.next_sync_ms()
    assert [time_ms - START_MS for time_ms in windows_ms] == [1240, 2910, 6040, 1_200_000]


def test_a_node_finds_its_duties_in_the_fragments_of_a_schedule(wire):
    joined = records.join_fragments(records.split(wire["fragments"]))
    assert joined == wire["schedule"]
    assert (schedule.flags_of(joined), schedule.battery_changes_of(joined)) == (schedule.ADVERTISES, 6)
    duty = schedule.next_duty(joined, 0)
    assert (duty.first_round, duty.end_round, duty.sense, duty.slot_ms) == (5, 9, True, 40)
    assert (duty.receives, duty.sends) == ([(300, 2)], [(310, 3, EAST, 4, 70_000)])
    duty = schedule.next_duty(joined, 9)
    assert (duty.first_round, duty.sense, duty.receives, duty.sends) == (20, False, [], [(20, 1, B, 1, 0)])


def test_a_published_schedule_becomes_the_same_fragments(v1, wire):
    data = parse(Schedule, (v1 / "wire/schedule.json").read_bytes()).to_wire()
    assert data == wire["schedule"]
    assert b"".join(records.fragments(A, data)) == wire["fragments"]


def unwrapped(line):
    """A serial line's kind, number and body, by the first release's rules."""
    data = b64decode(line[2:])
    assert (line[:2], line[-1], data[-4:]) == ("~1", "\n", crc32(data[:-4]).to_bytes(4))
    return data[0], data[1], data[2:-4]


def test_every_line_of_a_serial_conversation_is_read_and_written_alike(recording):
    said = [entry[end] for entry in recording if "gateway" in entry for end in ("gateway", "bridge")]
    assert {chr(unwrapped(line)[0]) for line in said} == set("AaNnPp")
    for line in said:
        assert lines.decode(line.encode()) == unwrapped(line)
        assert lines.encode(*unwrapped(line)) == line.encode()


def replay(recording, host):
    """Play the gateway's and the controller's parts. Returns the answers on the serial line: today's, and the old."""
    entry, answers = recording[0], []
    host.start_bridge(lambda: entry["time_ms"])
    for entry in recording:
        if "receives" in entry:
            host.tell(entry["receives"])
        elif "gateway" in entry:
            answers.append((host.feed(entry["gateway"].encode()).decode(), entry["bridge"]))
    return answers


def test_the_bridge_gives_a_gateway_the_same_answers(recording, new_host):
    def meaning(line):
        kind, number, body = unwrapped(line)
        # The last 12 bytes of the time size a sync's windows. Those are the bridge's to choose, and boards obey.
        return chr(kind), number, len(body), body[:-12] if kind == ord("a") else body

    found, wanted = zip(*replay(recording, new_host), strict=True)
    assert list(map(meaning, found)) == list(map(meaning, wanted))


def test_the_bridge_publishes_the_same_readings_energies_and_batches(recording, new_host, parsed, assert_holds):
    replay(recording, new_host)
    wanted = parsed(entry["publishes"] for entry in recording if "publishes" in entry)
    assert {each["topic"].rpartition("/")[2] for each in wanted} == {"reading", "energy", "batch"}
    wanted = [
        each | {"qos": 1} if each["topic"].endswith("/reading") else each for each in wanted
    ]  # The release's was 0.
    topics = {each["topic"] for each in wanted}
    assert_holds(parsed(each for each in new_host.published if each["topic"] in topics), wanted)
    assert new_host.spool.count() == 0  # It understood every answer.


def test_a_resumed_controller_publishes_the_same_status_schedules_and_discovery(golden, old_host, parsed, assert_holds):
    messages = golden("wire/controller.json")
    old_host.start_controller()
    wanted = {each["topic"]: each for each in parsed([messages["running"], *messages["schedules"]])}
    wanted["wsn3d/hill/status"]["payload"]["revision"] += 1  # It rises with each start.
    wanted |= {each["topic"]: each for each in parsed(messages["discovery"])}
    assert len(wanted) == 15
    for topic, each in wanted.items():
        if "/value-" in topic:  # The template has gained a guard against late readings.
            guarded = each["payload"]["value_template"].replace("{{ ", "{{ '' if value_json.get('late') else ")
            each["payload"]["value_template"] = guarded
    assert_holds({each["topic"]: each for each in parsed(old_host.published)}, wanted)


def test_a_controller_that_ends_says_so_in_the_same_way(golden, old_host, parsed, assert_holds):
    messages = golden("wire/controller.json")
    stopped, will = parsed([messages["stopped"], messages["will"]])
    old_host.start_controller()
    old_host.controller.stop()
    stopped["payload"]["revision"] += 1
    assert_holds(parsed(old_host.published)[-1], stopped)
    old_host.connection.abort()
    # Only a retained message reaches one who listens afterwards.
    assert_holds(old_host.listen(will["topic"])(), will["payload"])


def test_a_controller_answers_a_batch_in_the_same_way(golden, recording, old_host, parsed, assert_holds):
    (wanted,) = parsed([golden("wire/controller.json")["answer"]])
    old_host.start_controller()
    # The store has this batch already, as after a lost answer. So the answer names the latest schedules again.
    old_host.tell([entry["publishes"] for entry in recording if "publishes" in entry][-1])
    wanted["payload"] |= {"number": 10, "time_ms": 1_748_758_140_000, "status": 3, "schedules": {"c/ü": 2}}
    assert_holds(parsed(old_host.published)[-1], wanted)


def test_news_of_a_battery_is_read_and_written_alike(v1, golden, old_host, command, parsed, assert_holds):
    message = golden("wire/controller.json")["battery"]
    old_host.start_controller()
    # The broker has kept the news that the release took. It must not count again, but another change must.
    old_host.tell(message)
    old_host.tell(message | {"payload": message["payload"].replace("ba77e4100001", "ba77e4100002")})
    events = json.loads(command("status", v1 / "network", "--json"))["events"]
    assert [(each["round"], each["node"]) for each in events if each["kind"] == "battery"] == [(7, "c/ü"), (1, "c/ü")]
    new = battery_change("hill", "0123456789ab", "c/ü")
    payload = json.loads(new.payload) | {"change": "ba77e4100001"}
    assert_holds({"topic": new.topic, "retain": new.retain, "qos": new.qos, "payload": payload}, parsed([message])[0])
