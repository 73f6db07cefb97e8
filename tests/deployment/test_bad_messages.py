"""Malformed, stale and absurd messages and lines are counted and dropped, and the network goes on."""

import json
import random
from contextlib import closing
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_firmware import lines, records
from node_firmware import schedule as wire
from node_firmware.frames import address_of
from sink_controller.messaging.calendar import LAST_TIME_MS
from sink_controller.messaging.limits import MAX_PAYLOAD_BYTES
from sink_controller.messaging.payloads import Answer, Batch, BatteryChange, ControllerStatus, parse
from sink_controller.messaging.schedules import Schedule

ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    255,
    256,
    2**31,
    2**32 - 1,
    2**63,
    1e-300,
    1e6,
    1e308,
    "",
    "a",
    "east",
    "\0",
    [],
    {},
]
TOPICS = ["status", "sink/east/batch", "sink/east/ack", "node/a/schedule", "node/a/battery"]


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def mutated(payload, draw):
    """A real payload with one of its values replaced."""
    payload = inner = json.loads(json.dumps(payload))
    *path, last = draw.choice(list(places(payload)))
    for key in path:
        inner = inner[key]
    inner[last] = draw.choice(ODD_VALUES)
    return payload


def sync_batch(rig):
    return next(each for each in reversed(rig.payloads("sink/east/batch")) if each["reports"] and each["readings"])


@pytest.fixture(scope="module")
def samples(rig_type, tmp_path_factory):
    with closing(rig_type(tmp_path_factory.mktemp("network"))) as rig:
        rig.run_to_round(5)
        return {
            ControllerStatus: rig.payloads("status")[-1],
            Batch: sync_batch(rig),
            Answer: rig.payloads("sink/east/ack")[-1],
            Schedule: rig.payloads("node/b/schedule")[-1],
            BatteryChange: {"v": 1, "run": "r", "change": "c"},
        }


@pytest.mark.parametrize("kind", [ControllerStatus, Batch, Answer, Schedule, BatteryChange])
@given(draw=st.randoms(), noise=st.binary(max_size=4))
def test_a_payload_is_refused_in_one_line_or_survives_a_round_trip(samples, kind, draw, noise):
    text = json.dumps(samples[kind]).encode()
    at = draw.randrange(len(text))
    for data in (text[:at] + noise + text[at + 1 :], json.dumps(mutated(samples[kind], draw)).encode()):
        try:
            payload = parse(kind, data)
        except ValueError as error:
            assert "\n" not in str(error).replace(noise.decode(errors="ignore") or "\n", "")
            continue
        assert parse(kind, payload.to_bytes()) == payload
        if kind is Schedule:
            on_air = payload.to_wire()
            assert wire.replace(b"", on_air, 0) == on_air


def test_junk_on_every_topic_is_counted(rig):
    junk = [b"{", b"\xff\xfe", b"[]", b"null", b'{"v": 2}', b"[" * 100_000, b" " * (MAX_PAYLOAD_BYTES + 1)]
    for topic, payload in product(TOPICS, junk):
        rig.publish(topic, payload)
    rig.run_to_round(6)
    assert rig.controller.dropped == {"messages": len(TOPICS) * len(junk)}
    rig.assert_whole(0, 6)


def test_stale_messages_are_counted_and_change_nothing(rig):
    old = {topic: rig.payloads(topic)[0] for topic in ("status", "node/c/schedule")}
    batch = rig.payloads("sink/east/batch")[-1]
    rig.publish("status", old["status"], retain=True)
    rig.publish("node/c/schedule", old["node/c/schedule"] | {"number": 0, "plans": []}, retain=True)
    rig.publish("sink/east/batch", batch)
    rig.publish("sink/east/batch", batch | {"run": "earlier", "number": 99})
    rig.publish("sink/west/batch", batch)
    rig.publish("node/b/schedule", {"run": "earlier", "plans": []}, retain=True)
    rig.publish("node/a/battery", {"run": "earlier", "change": "1"})
    rig.publish("status", rig.payloads("status")[-1] | {"run": "earlier", "calendar": {"join_round_ms": 500}})
    rig.run_to_round(20)
    assert rig.controller.dropped == {"messages": 5, "stale_batches": 1}
    assert ("battery", "a") not in rig.events()
    rig.assert_whole(0, 20)
    rig.assert_none_lost()


def test_a_schedule_numbered_far_ahead_does_not_shut_the_controller_out(rig):
    rig.publish("node/b/schedule", rig.payloads("node/b/schedule")[-1] | {"number": 2**32 - 1})
    del rig.tables["nodes"]["positions"]["b"]
    rig.start_controller()
    rig.run_to_round(20)
    assert max(rig.rounds_of("b")) < 15


def test_a_persons_schedule_is_taken_beside_a_controller_and_its_faults_are_named(rig, caplog):
    for plan in ({"sens": True}, {"sense": True, "send": [{"to": "east", "slot": 300}]}):
        rig.publish("node/d/schedule", {"plans": [plan]})
    assert "plans.0.sens" in caplog.text
    assert "first half: below 300" in caplog.text
    rig.publish("node/d/schedule", {"plans": [{"sense": True, "send": [{"to": "East", "slot": 3}]}]})
    assert "'East' is no node or sink" in caplog.text
    rig.publish("node/c/schedule", b'\xef\xbb\xbf{"plans": []}\r\n')
    rig.run_to_round(12)
    assert max(rig.rounds_of("c")) < 10
    rig.assert_whole(0, 12, "d")


def test_a_stray_closing_batch_does_not_end_the_run(rig):
    closing_batch = {"number": 99, "time_ms": rig.field.now_ms(), "sent_ms": rig.field.now_ms(), "closing": True}
    rig.publish("sink/east/batch", closing_batch)
    assert not rig.controller.progress.is_closed
    rig.publish("sink/east/batch", closing_batch | {"run": rig.controller.status.run})
    rig.run(1)
    assert not rig.store.fact("progress")["is_closed"]


def assert_still_plans(rig):
    """Only a controller that has kept its wits finds the way round a retired node, also after a restart."""
    first = rig.round
    rig.run_to_round(first + 20)
    del rig.tables["nodes"]["positions"]["c"]
    rig.start_controller()
    rig.run_to_round(first + 35)
    rig.assert_whole(first + 30, first + 35, "abd")
    assert first + 35 not in rig.rounds_of("c")
    assert rig.controller.last_round == first + 35
    assert rig.controller.believed_j()["a"] == pytest.approx(rig.fleet["a"].remaining_j, rel=0.01)


@pytest.mark.parametrize(("ahead_ms", "copies"), [(-(10**12), 3), (600_000, 1), (10**11, 1), (10**11, 3), (10**15, 1)])
def test_batches_from_another_time_do_not_wedge_the_controller(rig, ahead_ms, copies):
    rig.run_to_round(5)
    batch = sync_batch(rig)
    for copy in range(copies):
        time_ms = min(batch["time_ms"] + ahead_ms + 60_000 * (copy + 3), LAST_TIME_MS)
        rig.publish("sink/east/batch", batch | {"number": 900 + copy, "time_ms": time_ms, "sent_ms": time_ms})
    if copies == 1 and ahead_ms != 600_000:
        assert rig.controller.dropped == {"messages": 1}
        assert rig.controller.last_round == 5
    assert_still_plans(rig)


def test_a_batch_from_the_far_future_before_any_other_does_not_wedge_the_controller(make_rig):
    rig = make_rig()
    rig.publish("sink/east/batch", {"number": 1, "time_ms": 2**42, "sent_ms": 2**42})
    rig.run_to_round(5)
    rig.assert_whole(0, 5)


@pytest.mark.parametrize("seed", range(2))
def test_absurd_values_do_not_crash_or_wedge_the_controller(rig, seed):
    draw = random.Random(seed)
    rig.run_to_round(5)
    batch, answer = sync_batch(rig), rig.payloads("sink/east/ack")[-1]
    for number in range(5, 25):
        rig.run_to_round(number)
        now_ms = rig.calendar.start_ms(number)
        for copy in range(15):
            fresh = {"number": 1000 + copy, "time_ms": now_ms, "sent_ms": now_ms}
            rig.publish("sink/east/batch", mutated(mutated(batch | fresh, draw), draw))
        rig.publish("status", mutated(json.loads(rig.controller.status.to_bytes()), draw))
        rig.publish("sink/east/ack", mutated(answer, draw))
    assert rig.controller.dropped["messages"] > 50
    assert_still_plans(rig)


@pytest.mark.parametrize("seed", range(2))
def test_broken_lines_and_records_do_not_crash_the_bridge(rig, seed):
    draw = random.Random(seed)
    for _ in range(300):
        body = draw.randbytes(draw.choice([0, 2, 5, 10, 13, 21, 26, 32]))
        record = records.make(draw.randrange(9), address_of(draw.choice("abcz")), body)
        line = lines.encode(draw.choice(b"NNNNPZ"), draw.randrange(256), draw.choice([record, record[:-1], body]))
        reply = rig.bridge.feed(draw.choice([line, line, line[:9] + line[10:], draw.randbytes(3000) + b"\n"]))
        assert len(reply) < 260
    rig.run(1)
    assert rig.controller.dropped["lines"] > 100
    assert_still_plans(rig)
