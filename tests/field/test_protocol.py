"""The firmware and the controller together, on emulated boards."""

import struct
from dataclasses import replace

import pytest

from node_firmware import frames, records
from sink_controller.errors import InputError
from wsn3d import Network
from wsn3d.run_summary import bound_rounds_of

ESP32 = ["energy.profile=esp32", "nodes.battery_mah=3000", "plan.strategy=min-energy"]

# A board of the test's own that sends whatever the test writes to its serial line, in hex.
PARROT = """
import binascii, sys, espnow, network
network.WLAN(0).active(True)
radio = espnow.ESPNow()
radio.active(True)
radio.add_peer(b"\\xff" * 6)
while True:
    radio.send(b"\\xff" * 6, binascii.unhexlify(sys.stdin.readline().strip()))
"""


def add_parrot(net, beside):
    parrot = net.fleet.add_node("parrot", firmware={"main.py": PARROT})
    net.fleet.set_link("parrot", beside)
    net.fleet.run(2)
    return lambda packet: parrot.serial_write(packet.hex().encode() + b"\n")


def overheard(net, kind, sender=None):
    packets = []
    net.fleet.on_send(
        lambda board, data: frames.kind_of(data) == kind and sender in (None, board.id) and packets.append(data)
    )
    return packets


def stored(net, what="count(*)", table="readings"):
    return net.store.database.execute(f"SELECT {what} FROM {table}").fetchall()


def carrying(packets):
    return sum(bool(frames.payload_of(packet)) for packet in packets)


def planned_frames(net, rounds):
    """Those with readings, one for each hop; and the strobes, one for each hop to a node."""
    hops = [hop for number in rounds for hop in net.controller.timeline.at(number).hops]
    return len(hops), sum(hop.receiver != "sink" for hop in hops)


def assert_each_hop_is_paid_once(net, rounds):
    """Returns the DATA frames that were sent."""
    sent = overheard(net, frames.DATA)
    net.run(rounds)
    hops, _ = planned_frames(net, range(rounds))
    assert carrying(sent) == hops
    assert net.controller.believed_j() == pytest.approx(net.field.remaining_j(), abs=2e-6)
    return sent


def test_with_perfect_links_no_reading_is_sent_twice_and_the_controller_knows_every_battery(meadow):
    with Network(meadow) as net:
        sent = assert_each_hop_is_paid_once(net, 35)
        # In round 0 the sink's three neighbours strobe too, since they do not yet know that it is a gateway.
        assert len(sent) == sum(planned_frames(net, range(35))) + 3
        assert (net.tally.lifetime_rounds, stored(net)) == (35, [(35 * 6,)])


def test_a_sender_that_starts_before_its_receiver_wakes_pays_for_no_reading_in_vain():
    # Five hops out, a clock's error bound is wide. So the node that splits its readings tries its second link early.
    places = {f"{rank}{side}": (60 * rank, y) for rank in range(1, 5) for side, y in (("a", -20), ("b", 20))}
    scenario = {
        "nodes": {"positions": places | {"splits": (300, 0), "leaf": (360, 0)}},
        "sinks": [{"id": "sink", "x": 0, "y": 0}],
        "radio": {"range_m": 80},
        "plan": {"k": "all", "sync_rounds": 20},
    }
    with Network(scenario) as net:
        assert_each_hop_is_paid_once(net, 19)


def test_a_life_reaches_its_bound_and_then_the_controller_says_so_and_delivers_what_it_can(meadow):
    with Network(meadow, ["nodes.battery_j=0.15"]) as net:
        counts = []
        net.on_round = lambda _, by_sink: counts.append(by_sink["sink"])
        net.run()
        assert net.tally.lifetime_rounds >= bound_rounds_of(net.field.site) - 3
        assert net.tally.rounds == net.tally.lifetime_rounds + 4 * 10
        assert net.controller.status.state == "short"
    with Network(meadow, ["plan.k=9"]) as net:
        net.on_round = lambda _, by_sink: counts.append(by_sink["sink"])
        net.run(3)
        net.fleet["a1"].kill()
        net.run(25)
        assert (net.controller.status.state, counts[-1]) == ("short", 8)


def test_the_controller_plans_on_reported_energy_and_not_on_its_scenario(meadow):
    with Network(meadow, ["nodes.battery_j=0.1"]) as net:
        net.restart_controller(replace(net.field.site, battery_j=net.field.site.battery_j * 50))
        net.run(20)
        assert net.tally.lifetime_rounds == 20
        assert max(net.controller.believed_j().values()) <= 0.1


def test_a_link_that_the_map_promises_but_nodes_never_hear_is_given_up(meadow):
    with Network(meadow) as net:
        for name in ("a0", "a1"):
            net.fleet.cut_link(name, "sink")
        net.run(45)
        assert net.tally.rounds_without_k == 0
        assert {hop.sender for hop in net.controller.timeline.at(44).hops if hop.receiver == "sink"} == {"a2"}


def test_a_link_that_the_map_lacks_is_found_and_used(meadow):
    with Network(meadow, ["plan.k=9", "plan.strategy=min-energy"]) as net:
        net.fleet.set_link("c1", "sink")
        net.run(5)
        assert ("c1", "sink") in [hop[:2] for hop in net.controller.timeline.at(4).hops]
        assert net.tally.lifetime_rounds == 5


def test_loss_brings_a_spare_sensor_and_no_reading_twice(meadow):
    with Network(meadow, ["emulator.loss=0.2"]) as net:
        net.run(40)
        assert len(net.controller.timeline.at(39).sensing) > 6
        copies = [(m.payload["round"], m.payload["node"]) for m in net.messages if m.topic.endswith("/reading")]
        assert len(copies) == len(set(copies)) == net.tally.readings_delivered


def test_a_node_that_misses_a_sync_stays_in_step(meadow):
    with Network(meadow, ["nodes.battery_j=0.3", "emulator.drift_ppm=5000", "plan.k=9"]) as net:
        net.run(19)
        net.fleet.run(29)  # past the slots of round 19, whose second half is a sync
        links = [("c1", peer) for peer in ("b0", "b1", "b2", "c0", "c2")]
        for link in links:
            net.fleet.cut_link(*link)
        net.run(1)
        for link in links:
            net.fleet.restore_link(*link)
        net.run(15)
        assert net.tally.lifetime_rounds == 35


def test_with_k_all_a_dead_gateway_hands_its_nodes_to_the_other(meadow):
    meadow.write_text(meadow.read_text() + '[[sinks]]\nid = "far"\nx = 240\ny = 0\n')
    with Network(meadow, ["plan.k=all"]) as net:
        net.run(4)
        net.fleet["far"].kill()
        net.run(20)
        assert net.tally.rounds_without_k == 0 < net.tally.rounds - net.tally.lifetime_rounds


def test_clocks_five_percent_apart_are_learned(meadow):
    with Network(meadow, [*ESP32, "emulator.drift_ppm=25000"]) as net:
        net.run(40)
        assert net.tally.lifetime_rounds >= 39


@pytest.mark.parametrize(("profile", "round_s", "state"), [("esp32", 60, "deep"), ("esp32-c3", 20, "light")])
def test_a_busy_node_takes_the_cheaper_sleep_and_counts_its_energy_right(meadow, profile, round_s, state):
    with Network(meadow, [*ESP32, f"energy.profile={profile}", f"plan.round_s={round_s}", "plan.k=9"]) as net:
        net.run(20)
        board = net.fleet["a1"]
        seconds = board.seconds_by_state
        assert max(seconds, key=seconds.get).startswith(state)
        assert net.controller.believed_j()["a1"] == pytest.approx(board.remaining_j, abs=0.02 * board.energy_used_j)


def test_a_sleeping_node_wakes_for_syncs_alone(meadow):
    with Network(meadow, [*ESP32, "plan.k=1"]) as net:
        net.run(10)
        before = net.fleet["c1"].boots
        net.run(30)
        assert net.fleet["c1"].boots - before == 3


def test_the_count_of_energy_survives_power_loss_and_a_fresh_battery_resets_it(meadow):
    faults = '[[faults]]\nkind = "{}"\nnode = "a1"\nround = {}\n'
    meadow.write_text(meadow.read_text() + faults.format("reboot", 20) + faults.format("new-battery", 45))
    with Network(meadow, ["plan.k=9"]) as net:
        net.run(44)
        assert net.fleet["a1"].remaining_j < 0.95
        assert net.controller.believed_j()["a1"] == pytest.approx(net.fleet["a1"].remaining_j, abs=0.01)
        net.run(40)
        assert net.controller.believed_j()["a1"] == pytest.approx(net.fleet["a1"].remaining_j, abs=0.001)
        assert net.tally.rounds_without_k == 0


def test_a_divider_corrects_a_count_that_is_wrong(meadow):
    with Network(meadow, [*ESP32, "board.battery_pin=35", "plan.sync_rounds=2"]) as net:
        net.run(2)
        board = net.fleet["a1"]
        full_j = board.remaining_j
        board.spend(0.4 * full_j)
        net.run(24)
        assert net.controller.believed_j()["a1"] == pytest.approx(board.remaining_j, abs=0.06 * full_j)


def test_a_node_survives_its_own_exception_and_says_why_it_restarted(meadow, patch_firmware):
    with Network(meadow, ["plan.k=9"]) as net:
        fault = "    if start_ms % 1200000 == 420000:\n        raise KeyError('planted')\n"
        patch_firmware(net.fleet["c1"], "slots.py", "    if duty.receives:\n        _collect(", fault)
        net.run(12)
        assert net.controller.fleet.nodes["c1"].restart_cause == "KeyError('planted',)"
        assert net.tally.lifetime_rounds == 11


def test_forged_and_replayed_frames_are_counted_and_change_nothing(meadow):
    with Network(meadow, ["plan.k=1"]) as net:
        captured = overheard(net, frames.DATA)
        say = add_parrot(net, "sink")
        net.run(2)
        net.fleet.run(10)
        old, *_, latest = [packet for packet in captured if frames.receiver_of(packet) == frames.address_of("sink")]
        body = frames.payload_body(
            1, frames.LAST, records.reading(frames.address_of("c2"), net.field.now_ms() // 1000, 0, 1, [])
        )
        ends = frames.sender_of(old), frames.receiver_of(old)
        forged = frames.Key(bytes(32)).seal(frames.DATA, *ends, net.field.now_ms(), 1, 1, 1, 1, body)
        for packet in (old, latest, forged, latest[:20]):  # `latest` is of this very round
            say(packet)
            net.fleet.run(0.1)
        net.run(2)
        assert stored(net, "round") == [(0,), (1,), (2,), (3,)]
        assert net.controller.dropped["frames"] == 4


def test_after_power_loss_a_node_does_not_take_its_time_from_a_replay(meadow):
    with Network(meadow, ["plan.k=9"]) as net:
        old = overheard(net, frames.BEACON, "sink")
        say = add_parrot(net, "c1")
        net.run(12)
        net.fleet.run(35)  # the rest of the round is quiet
        net.fleet["c1"].reboot()
        sent = []
        net.fleet.on_send(lambda board, data: board.id == "c1" and sent.append((data, net.field.now_ms())))
        net.fleet.run(5)
        say(old[0])
        net.run(12)
        stamped = [
            (struct.unpack_from(">Q", data, 9)[0], now) for data, now in sent if frames.kind_of(data) != frames.PROBE
        ]
        assert max(abs(stamp - now) for stamp, now in stamped) < 100
        assert net.tally.rounds_without_k == 0


@pytest.mark.parametrize(
    ("setting", "cure"),
    [("plan.round_s=1", "Raise it to at least"), ("plan.sync_rounds=5000", "more than six hours apart")],
)
def test_a_calendar_that_cannot_work_is_refused(meadow, setting, cure):
    with pytest.raises(InputError, match=cure):
        Network(meadow, [setting])


def test_a_node_that_slept_for_hours_takes_up_its_duty_in_the_right_round(meadow):
    settings = [
        "plan.k=1",
        "plan.round_s=300",
        "plan.sync_rounds=70",
        "nodes.battery_j=0.05",
        "emulator.drift_ppm=5000",
    ]
    with Network(meadow, [*settings, "plan.strategy=min-energy"]) as net:
        net.run(70)
        assert len({node for (node,) in stored(net, "node")}) > 1
        assert net.tally.lifetime_rounds == 70


def test_a_neighbours_long_frames_do_not_crash_a_board(meadow):
    shouter = PARROT.replace("binascii.unhexlify(sys.stdin.readline().strip()))", 'b"\\xff" * 300); time.sleep(7)')
    assert shouter != PARROT
    with Network(meadow, espnow_version=2) as net:
        net.fleet.add_node("shouter", firmware={"main.py": "import time" + shouter})
        net.fleet.set_link("shouter", "sink")
        net.run(5)
        assert (net.fleet["sink"].boots, net.tally.lifetime_rounds) == (1, 5)
        assert net.controller.dropped["frames"] > 30


def test_rtc_memory_that_outlives_a_power_dip_is_not_trusted(meadow):
    with Network(meadow, ["plan.k=9"]) as net:
        net.run(25)
        board = net.fleet["c1"]
        memory = board.rtc_memory
        board.reboot()
        board.rtc_memory = memory
        net.run(10)
        assert net.tally.rounds_without_k == 0


def test_nodes_work_again_after_the_hosts_clock_is_set_back(meadow):
    with Network(meadow, ["plan.k=9"]) as net:
        arrived = overheard(net, frames.DATA, "c1")
        net.run(5)
        for step_ms, minutes in ((86_400_000, 25), (-86_400_000, 180)):
            net.field.start_ms += step_ms
            net.fleet.run(60 * minutes)
        arrived.clear()
        net.fleet.run(600)
        assert (carrying(arrived), len(arrived)) == (10, 20)  # A strobe opens each round.


def test_a_gateway_outage_in_install_mode_costs_little(meadow):
    with Network(meadow, ESP32, install=True) as net:
        net.run(3)
        net.fleet["sink"].kill()
        before_s = net.fleet["c1"].radio_on_s
        net.fleet.run(3 * 3600)
        assert net.fleet["c1"].radio_on_s - before_s < 0.07 * 3 * 3600


def test_slow_acks_lengthen_the_wait_and_are_not_retried_for_long(meadow, patch_firmware):
    with Network(meadow, ["plan.k=9"]) as net:
        for board in net.fleet:
            patch_firmware(board, "radio.py", "        self.send(ACK, frame.sender", "        time.sleep_ms(15)\n")
        net.run(10)
        sent = overheard(net, frames.DATA)
        net.run(8)
        assert net.tally.rounds_without_k == 0
        hops, strobes = planned_frames(net, range(10, 18))
        assert len(sent) - strobes <= 1.2 * hops


def test_hourly_rounds_work_with_the_default_syncs(meadow):
    with Network(meadow, [*ESP32, "plan.round_s=3600", "plan.sync_rounds=", "emulator.drift_ppm=5000"]) as net:
        net.run(24)
        assert (net.field.site.scenario.plan.sync_rounds, net.tally.lifetime_rounds) == (1, 24)


def test_a_nearly_flat_node_is_not_chosen_as_a_parent(meadow):
    (meadow.parent / "nodes.csv").write_text("id,x,y,battery_j\nweak,60,0,5\nstrong,60,9,500\nfar,120,0,500\n")
    with Network(meadow, ["energy.profile=esp32", "plan.strategy=min-energy", "plan.k=1", "plan.sync_rounds=1"]) as net:
        parents = []
        net.fleet.on_send(
            lambda board, data: (
                frames.kind_of(data) == frames.ASSOCIATE
                and board.id == "far"
                and parents.append(frames.receiver_of(data))
            )
        )
        while net.fleet["weak"].remaining_j > 2.2:
            net.fleet.run(60)
        parents.clear()
        while net.fleet["weak"].alive:
            net.fleet.run(60)
        assert len(parents) >= 4
        assert set(parents) == {frames.address_of("strong")}
