"""Each part between a gateway and the store is killed, or cut off, and comes back."""

import random
from types import SimpleNamespace

import pytest

from sink_controller.bridge import loop
from sink_controller.errors import InputError
from sink_controller.messaging.schedules import Schedule
from sink_controller.service.controller import last_will


def copies(rig, node="c"):
    return [each["round"] for each in rig.payloads(f"node/{node}/reading")]


def test_a_bridge_that_is_killed_keeps_its_spool_and_its_calendar(rig):
    rig.broker.stop()
    rig.run_to_round(40)
    assert rig.bridge.spool.count() == 38
    rig.start_bridge()
    rig.run_to_round(50)
    rig.broker.start()
    rig.run_to_round(52)
    assert rig.bridge.spool.count() == 0
    rig.assert_whole(0, 52)
    rig.assert_none_lost()
    assert copies(rig) == list(range(53))


def test_a_bridge_killed_before_it_confirms_a_round_does_not_take_it_twice(rig):
    rig.bridge.on_batch = lambda _: setattr(rig, "bridge", None)
    rig.run(1)
    assert rig.bridge is None
    rig.start_bridge()
    rig.run_to_round(6)
    rig.assert_none_lost()
    assert copies(rig) == list(range(7))


def test_users_get_readings_while_the_controller_is_down_and_the_store_gets_them_at_once_after(rig):
    rig.kill_controller()
    rig.run_to_round(60)
    assert rig.payloads("status")[-1]["state"] == "offline"
    assert copies(rig) == list(range(61))
    rig.start_controller()
    rig.pump()
    rig.assert_whole(0, 60)
    rig.assert_none_lost()
    assert not rig.controller.dropped


def test_a_last_will_that_comes_after_the_restart_is_put_right(rig):
    rig.publish("status", last_will(rig.site, rig.store).payload, retain=True)
    assert [each["state"] for each in rig.payloads("status")[-2:]] == ["offline", "running"]


@pytest.mark.parametrize("round_s", [2, 60])
def test_the_gateway_holds_its_rounds_while_the_cable_is_pulled(make_rig, round_s):
    plan = {"k": "all", "sync_rounds": 2, "round_s": round_s}
    rig = make_rig(plan=plan, nodes={"positions": {"a": (80, 0), "b": (160, 0)}})
    rig.run_to_round(30)
    rig.is_plugged = False
    rig.run_to_round(60)
    rig.is_plugged = True
    rig.run_to_round(80)
    rig.fleet.run(round_s / 4)
    rig.assert_whole(0, 80, "ab")
    assert copies(rig, "b")[:81] == list(range(81))


def test_rounds_that_the_gateway_has_no_room_for_are_all_counted(make_rig):
    rig = make_rig(plan={"k": "all", "sync_rounds": 1})
    rig.run_to_round(2)
    rig.is_plugged = False
    rig.run_to_round(120)
    rig.is_plugged = True
    rig.run_to_round(122)
    assert 10 < rig.controller.dropped["rounds"] == 123 - len(rig.rounds_of("a"))


@pytest.mark.parametrize("into_round_s", [0.3, 30.5, 58])
def test_a_gateway_that_reboots_amid_boot_noise_loses_at_most_that_round(rig, into_round_s):
    rig.fleet.run((rig.calendar.start_ms(4) - rig.field.now_ms()) / 1000 + into_round_s)  # round 4 has a sync
    rig.fleet["east"].reboot()
    rig.bridge.feed(b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET)\r\n\xfe\x00~1")
    rig.run_to_round(20)
    rig.assert_whole(0, 3)
    rig.assert_whole(6 if into_round_s > 57 else 5, 20)
    assert rig.controller.dropped["lines"] == 2


def test_a_gateway_that_was_off_for_an_hour_is_believed_again(rig):
    rig.fleet["east"].power_off()
    rig.run_to_round(70)
    rig.fleet["east"].power_on()
    rig.run_to_round(90)
    rig.assert_whole(0, 90)


def test_a_line_that_garbles_a_tenth_of_what_it_carries_loses_nothing(rig):
    draw = random.Random(1)

    def garble(data):
        at = draw.randrange(len(data))
        return data[:at] + draw.randbytes(3) + data[at + 1 :] if draw.random() < 0.1 else data

    rig.tamper = garble
    rig.run_to_round(60)
    rig.tamper = lambda data: data
    rig.run_to_round(62)
    rig.assert_whole(0, 62)
    rig.assert_none_lost()
    assert rig.controller.dropped["lines"] > 5
    assert copies(rig) == list(range(63))


def test_a_new_store_sets_the_old_runs_batches_aside_and_takes_the_fleet_over(rig):
    rig.kill_controller()
    rig.run(3)
    for file in rig.folder.glob("store.sqlite*"):
        file.unlink()
    rig.start_controller()
    rig.run_to_round(10)
    rig.assert_whole(5, 10)
    assert rig.controller.dropped["stale_batches"] >= 3
    assert rig.bridge.spool.count() == 0


def test_a_wrong_key_names_its_cause_and_cure(make_rig):
    rig = make_rig()
    rig.start_bridge(key=bytes(32))
    with pytest.raises(InputError, match=r"another network's key.*Give the folder that it was flashed from"):
        rig.run(1)


def test_another_sinks_gateway_names_its_cause_and_cure(make_rig):
    rig = make_rig(sinks=[{"id": "east", "x": 0, "y": 0}, {"id": "west", "x": -100, "y": 0}])
    rig.start_bridge(sink="west")
    with pytest.raises(InputError, match=r"is east, not west. Use the right --port"):
        rig.run(1)


def test_a_silent_port_is_named_with_its_cure_before_and_after_the_gateway_has_spoken(make_rig, monkeypatch):
    rig, said = make_rig(), []
    heard = bytearray()
    rig.fleet["east"].on_serial = heard.extend
    rig.fleet["east"].power_off()
    rig.fleet.at(100e6, rig.fleet["east"].power_on)
    rig.fleet.at(200e6, rig.fleet["east"].power_off)

    def read(_):
        rig.fleet.run(0.05)
        if rig.fleet.now_us > 400e6:
            raise KeyboardInterrupt
        data, heard[:] = bytes(heard), b""
        return data

    monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=lambda: rig.fleet.now_us / 1e6))
    line = SimpleNamespace(name="COM3", read=read, write=rig.fleet["east"].serial_write)
    with pytest.raises(KeyboardInterrupt):
        loop.run_bridge(rig.bridge, line, 60, said.append)
    before, greeting, after = said
    assert before.endswith("Check --port, or flash the board: wsn3d flash SCENARIO --node east")
    assert greeting == "The gateway east is talking."
    assert after == "warning: no wsn3d gateway has spoken on COM3 for 70 s. Check its cable and its power."


def test_a_reading_sent_after_its_round_has_closed_is_not_filed_under_the_next(rig):
    late = {"sense": True, "slot_ms": 100, "send": [{"to": "east", "slot": 305}]}
    rig.bridge.protocol.offer("d", Schedule.model_validate({"plans": [late]}))
    rig.run_to_round(13)
    late_rounds = rig.store.database.execute("SELECT round FROM late_readings WHERE node = 'd'").fetchall()
    assert late_rounds == [(number,) for number in range(5, 9)]  # In round 9 the sync takes that slot.
