"""The largest honest payloads are read, and no other costs more than they do."""

import json
from contextlib import closing

import pytest
from pydantic import ValidationError

from node_firmware import records
from node_firmware import schedule as wire
from sink_controller.bridge.spool import Spool
from sink_controller.messaging.inbox import Inbox
from sink_controller.messaging.limits import MAX_DATED_READINGS, MAX_DATED_VALUES, MAX_PAYLOAD_BYTES
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.payloads import Answer, Batch, BatteryChange, ControllerStatus, Reading, Report, parse
from sink_controller.messaging.schedules import Schedule
from sink_controller.messaging.transport import Message
from sink_controller.site.limits import MAX_ID_CHARACTERS, MAX_NODES
from wsn3d.emulated.message_log import MessageLog

SMALLEST = {
    Batch: {"number": 1, "time_ms": 0},
    ControllerStatus: {"state": "running", "run": "r"},
    Answer: {"run": "r", "number": 1, "time_ms": 0},
    Schedule: {"plans": []},
    BatteryChange: {"run": "r", "change": "c"},
}


def long_ids(count):
    return [str(number).rjust(MAX_ID_CHARACTERS, "🌲") for number in range(count)]


def test_the_largest_honest_payloads_are_read():
    ids = long_ids(MAX_NODES)
    tried, heard = dict.fromkeys(ids[: records.MAX_TRIED], (255, 255)), dict.fromkeys(ids[: records.MAX_HEARD], -100)
    report = Report(node=ids[0], remaining_j=1e5 / 3, parent=ids[1], level=20, tried=tried, heard=heard)
    names = [str(number).rjust(MAX_ID_CHARACTERS, "s") for number in range(records.MAX_VALUES)]

    def fullest(size):
        values, curves = dict.fromkeys(names[:size], -1 / 3), dict.fromkeys(names[:size], "c01234567")
        reading = Reading(node=ids[0], remaining_j=1e5 / 3, values=values, raw=values, curves=curves)
        readings = [reading] * min(MAX_DATED_READINGS, MAX_DATED_VALUES // size)
        return Batch(**SMALLEST[Batch], reports=[report] * 1000, readings=readings, heard=ids[:1000])

    receives = [{"from": ids[0], "slot": 1000}] * 255
    plan = {"receive": receives, "send": [{"to": ids[0], "slot": 2000}]}
    schedule = Schedule(plans=[plan, plan | {"first_round": 1}])
    assert len(schedule.to_wire()) > 0.9 * wire.MAX_BYTES
    for payload in (
        *map(fullest, (MAX_DATED_VALUES // MAX_DATED_READINGS + 1, records.MAX_VALUES)),
        ControllerStatus(**SMALLEST[ControllerStatus], nodes=ids, shapes={"east": [1] * MAX_NODES}),
        Answer(**SMALLEST[Answer], schedules=dict.fromkeys(ids, 2**31)),
        schedule,
    ):
        assert parse(type(payload), payload.to_bytes()) == payload


@pytest.mark.parametrize("kind", SMALLEST)
def test_a_payload_with_too_many_bytes_or_values_is_refused(kind):
    text = json.dumps(SMALLEST[kind]).encode()
    assert parse(kind, text.ljust(kind.max_bytes))
    with pytest.raises(ValueError, match=f"more than {kind.max_bytes:,} bytes"):
        parse(kind, text.ljust(kind.max_bytes + 1))
    with pytest.raises(ValueError, match="values, the limit"):
        parse(kind, text[:-1] + b', "unknown": [' + b"[]," * (kind.max_bytes // 100) + b"0]}")


def faults(kind, fields):
    with pytest.raises(ValidationError) as caught:
        kind.model_validate(SMALLEST[kind] | fields)
    return caught.value.error_count()


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (Batch, lambda keys: {"readings": [{} for _ in keys]}),
        (Batch, lambda keys: {"readings": [{"values": dict.fromkeys(keys, "x")}]}),
        (Batch, lambda keys: {"reports": [{"tried": dict.fromkeys(keys)}], "dropped": dict.fromkeys(keys)}),
        (ControllerStatus, lambda keys: {"shapes": dict.fromkeys(keys, keys)}),
        (ControllerStatus, lambda keys: {"calendar": {"eras": keys}}),
        (Answer, lambda keys: {"schedules": dict.fromkeys(keys)}),
        (Schedule, lambda keys: {"plans": [{"send": keys} for _ in keys]}),
    ],
)
def test_many_bad_items_make_no_more_errors_than_one(kind, fields):
    assert faults(kind, fields(list("abcdefgh"))) == faults(kind, fields(["a"]))


def test_errors_share_their_input_and_do_not_copy_it():
    with pytest.raises(ValueError, match="Field required") as caught:
        parse(Batch, json.dumps(SMALLEST[Batch] | {"reports": [{"unknown": [[0]]}]}).encode())
    first, second, *_ = caught.value.__context__.errors()
    assert first["input"] is second["input"]


def test_a_refusal_is_one_short_line_whatever_the_keys():
    with pytest.raises(ValueError, match=r"^dropped\.a\\nb") as caught:
        parse(Batch, json.dumps(SMALLEST[Batch] | {"dropped": {"a\nb" * 10_000: None}}).encode())
    assert len(str(caught.value)) < 200


def test_a_huge_message_is_kept_only_far_enough_to_be_refused():
    inbox = Inbox()
    inbox.put(Message("batch", bytes(MAX_PAYLOAD_BYTES + 1000)))
    assert len(inbox.take().payload) == MAX_PAYLOAD_BYTES + 1


def test_a_bridge_reads_its_own_spool_whatever_the_limit(monkeypatch):
    monkeypatch.setattr(Batch, "max_bytes", 10)
    with closing(Spool(None)) as spool:
        spool.add(batch := Batch(**SMALLEST[Batch]))
        assert spool.waiting(0, 1, 1) == [batch]


@pytest.mark.parametrize("payload", [b"[" + b"[]," * 300_000 + b"0]", b"[" * 200_000], ids=["wide", "deep"])
def test_an_emulated_networks_log_keeps_a_costly_payload_unparsed(payload):
    broker, log = MemoryBroker(), MessageLog("hill", 10)
    log.listen(broker.connect())
    for each in payload, b"[1]":
        broker.connect().publish(Message("wsn3d/hill/note", each))
    log.catch_up()
    assert [type(message.payload) for message in log.messages] == [bytes, list]
