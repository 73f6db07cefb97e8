"""A quick seeded case of each row of benchmarks/updates.py, and the ways in which an update can be cut short."""

from hashlib import sha256

import pytest

from benchmarks import update_cases as cases
from benchmarks.deployed_cases import write_chain
from benchmarks.firmware_footprint import HEAP_CAP_BYTES
from node_firmware import frames, offers
from wsn3d import InputError, Network

QUICK = ["plan.sync_rounds=2"]


@pytest.fixture
def chain(tmp_path):
    return write_chain(tmp_path, 2)


@pytest.fixture(scope="module")
def new():
    with cases.edited_firmware(cases.NEW) as folder:
        yield folder


def holding(network, node):
    return network.controller.fleet.nodes[node].holding


def test_new_sensors_are_on_every_node_within_three_syncs(chain):
    run = cases.rollout(chain, 1, QUICK, firmware=False)
    assert run.syncs <= 3
    assert (run.missing, run.restarts) == (0, [])


def test_a_whole_firmware_reaches_every_board_cheaply_and_costs_no_reading(chain):
    run = cases.rollout(chain, 1, QUICK, firmware=True)
    assert run.syncs <= 3
    assert 0 < run.most_percent < 0.1
    assert (run.missing, run.restarts) == (0, [])


@pytest.mark.parametrize("fault", cases.BROKEN)
def test_every_node_undoes_broken_firmware(chain, fault):
    run = cases.rollback(chain, 1, QUICK, fault)
    assert run.tried == run.back == 2
    assert run.most_missing <= 2


@pytest.mark.parametrize(
    "edit",
    [
        ("gateway", "        self._radio.on()\n", "        raise RuntimeError\n"),
        ("gateway", "frame.kind == DATA", "False"),
        ("gateway", "has_synced = is_due and", "has_synced = False and"),
        ("gateway_update", "class Updater:", "raise RuntimeError\n\n\nclass Updater:"),
    ],
    ids=["crashes", "takes no readings", "never syncs", "could not be replaced"],
)
def test_a_gateway_undoes_broken_firmware_and_no_reading_is_lost(chain, edit):
    with cases.deployed(chain, 1, QUICK) as network, cases.edited_firmware([edit]) as folder:
        network.run(2)
        network.update(firmware=folder, nodes=["sink"])
        network.run(50)
        assert network.controller.fleet.sinks["sink"].gateway.holding.has_given_up
        assert cases.boards_running(network, 0, kept=True) == {"sink", "n1", "n2"}
        assert network.store.reading_counts(48)[0] == 2 * 48


def test_a_node_does_not_keep_firmware_that_could_not_be_replaced(chain):
    edit = ("node_update", "def take_offer", "raise RuntimeError\n\n\ndef take_offer")
    with cases.deployed(chain, 1, QUICK) as network, cases.edited_firmware([edit]) as folder:
        network.run(2)
        network.update(firmware=folder, nodes=["n2"])
        network.run(8)
        assert (holding(network, "n2").state, holding(network, "n2").update) == ("crashed", 0)


def test_a_power_cut_anywhere_leaves_a_board_that_boots_and_goes_on(chain):
    """The benchmark tries every write. These lie in the download, in the unpacking, and around both switches."""
    last = cases.power_cuts(chain, 1, QUICK, {}).writes
    for share, from_end in ((0.2, 2), (0.6, 8), (0.85, 1)):
        cuts = {"n1": round(share * last["n1"]), "n2": last["n2"] - from_end, "sink": round(share * last["sink"])}
        run = cases.power_cuts(chain, 1, QUICK, cuts)
        assert run.cut == run.booted == run.updated == set(cuts)


def test_a_download_goes_on_where_it_stopped(chain, new):
    with cases.deployed(chain, 1, QUICK) as network:
        network.run(2)
        blocks = []

        def note(board, packet):
            if board.id == "n1" and frames.kind_of(packet) == frames.BLOCK:
                blocks.append(int.from_bytes(packet[frames.HEADER_BYTES + offers.ID_BYTES :][:2]))
                if blocks[-1] == 100 and blocks.count(100) == 1:
                    network.fleet.at(0, network.fleet["n2"].reboot)

        network.fleet.on_send(note)
        number = network.update(firmware=new, nodes=["n2"])
        network.run(10)
        assert cases.boards_running(network, number, kept=True) == {"n2"}
        assert min(blocks[blocks.index(100) :]) == 100 // offers.PAGE_BLOCKS * offers.PAGE_BLOCKS


def test_named_nodes_go_first_and_what_their_relays_stored_serves_the_rest(chain, new):
    with cases.deployed(chain, 1, QUICK) as network:
        network.run(2)
        first = network.update(firmware=new, nodes=["n2"])
        network.run(8)
        assert cases.boards_running(network, first, kept=True) == {"n2"}
        kinds = set()
        network.fleet.on_send(lambda _, packet: kinds.add(frames.kind_of(packet)))
        second = network.update(firmware=new)
        network.run(8)
        assert cases.boards_running(network, second, kept=True) == {"sink", "n1"}
        assert frames.BLOCK not in kinds


def test_updates_follow_each_other_and_settings_keep_the_firmware(chain, new):
    with cases.deployed(chain, 1, QUICK) as network:
        network.run(2)
        flashed = holding(network, "n2").firmware
        network.update(firmware=new, nodes=["n2"])
        network.run(4)  # It is still on trial, so the next must wait.
        for name in ("first", "second"):
            sensors = f'sensors=[{{name = "{name}", pin = 3}}]'
            number = network.update(cases.site_of(chain, (*cases.DEPLOYED, "seed=1", *QUICK, sensors)))
            network.run(6)
            assert cases.boards_running(network, number, kept=True) == {"n1", "n2"}
            assert list(network.store.reading(network.tally.rounds - 1, "n2").values) == [name]
        assert holding(network, "n1").firmware == flashed != holding(network, "n2").firmware


def test_a_full_flash_is_reported_and_the_node_goes_on(chain, new):
    with cases.deployed(chain, 1, QUICK) as network:
        network.run(2)
        board = network.fleet["n2"]
        board.files["ballast"] = bytes((board.flash.statvfs()[3] - 16) * 4096)
        network.update(firmware=new, nodes=["n2"])
        network.run(8)
        assert (holding(network, "n2").state, holding(network, "n2").has_given_up) == ("flash-failed", True)
        assert network.store.reading_counts(9)[0] == 18


def test_an_update_fits_the_heap_on_micropython(tmp_path, new, tool, one_core):
    tool("micropython")
    options = {"runtime": "micropython", "heap_bytes": HEAP_CAP_BYTES}
    with cases.deployed(write_chain(tmp_path, 1), 1, ["plan.sync_rounds=1"], **options) as network:
        network.run(1)
        number = network.update(firmware=new, nodes=["n1"])
        # The gateway reads its serial line byte by byte, which takes minutes on this runtime. The benchmark does that.
        bundle = network.bridges.all[0].protocol.rollout.update.bundles["node"]
        network.fleet["sink"].files[f"wsn3d-update/node-{sha256(bundle).digest()[: offers.ID_BYTES].hex()}"] = bundle
        network.run(4)
        assert cases.boards_running(network, number, kept=True) == {"n1"}
        assert "Error" not in network.fleet["n1"].console


def test_what_cannot_be_sent_is_refused(chain, tmp_path):
    with cases.deployed(chain, 1, QUICK) as network:
        with pytest.raises(InputError, match=r"has no main\.py"):
            network.update(firmware=tmp_path)
        with pytest.raises(InputError, match="no node or sink n9"):
            network.update(nodes=["n9"])
        with pytest.raises(InputError, match=r"radio\.channel"):
            network.update(cases.site_of(chain, (*cases.DEPLOYED, "radio.channel=11")))


TWO_SINKS = {
    "nodes": {"positions": {"near": (30, 0), "far": (110, 0)}, "battery_mah": 3000},
    "sinks": [{"id": "s1", "x": 0, "y": 0}, {"id": "s2", "x": -65, "y": 0}, {"id": "alone", "x": 9000, "y": 0}],
    "energy": {"profile": "esp32-c3"},
    "plan": {"k": "all", "round_s": 900, "sync_rounds": 12},
}


def test_gateways_that_get_no_readings_or_no_reports_keep_good_firmware(new):
    with Network(TWO_SINKS) as network:
        network.run(13)
        number = network.update(firmware=new, nodes=["s1", "s2", "alone"])
        network.fleet["alone"].reboot()
        network.run(100)  # Chance decides which of the two gets a sync's reports.
        assert cases.boards_running(network, number, kept=True) == {"s1", "s2", "alone"}


def test_a_gateways_trial_outlasts_the_reset_that_opening_its_port_may_cause(chain, new):
    with cases.deployed(chain, 1, ["plan.sync_rounds=4"]) as network:
        network.run(4)
        number, gateway = network.update(firmware=new, nodes=["sink"]), network.fleet["sink"]
        network.run(1)
        assert cases.is_on_trial(gateway.files)
        gateway.reboot()
        network.run(1)
        assert cases.boards_running(network, number) == {"sink"}


def with_driver(folder, source, **keys):
    (path := folder / f"driver{len(source)}.py").write_text(source)
    return {"name": "own", "driver": str(path), **keys}


ONE_SINK = TWO_SINKS | {"sinks": TWO_SINKS["sinks"][:1], "plan": {"k": "all", "round_s": 900, "sync_rounds": 2}}
HANGS = "def read(pin):\n    while True:\n        pass\n"


def test_a_resting_node_tries_a_new_driver_before_it_keeps_it(tmp_path):
    tables = ONE_SINK | {"plan": ONE_SINK["plan"] | {"k": 1}}
    with Network(tables) as network:
        network.run(2)
        network.update(tables | {"sensors": [with_driver(tmp_path, HANGS)]})
        network.run(10)
        assert not network.store.reading(5, "far")
        assert [holding(network, node).state for node in ("near", "far")] == ["hung", "hung"]


def test_a_sensor_that_hung_before_is_not_blamed_on_an_update(tmp_path):
    broken = with_driver(tmp_path, HANGS)
    with Network(ONE_SINK | {"sensors": [broken]}) as network:
        network.run(4)
        network.update(ONE_SINK | {"sensors": [{"name": "soil", "pin": 3}, broken]})
        while not cases.is_on_trial(network.fleet["far"].files):
            network.run(1)
        # This one starts in the sync that keeps the first, after which the hung sensor is due for another try.
        number = network.update(ONE_SINK | {"sensors": [{"name": "clay", "pin": 3}, broken]})
        network.run(10)
        assert cases.boards_running(network, number, kept=True) == {"near", "far"}


def test_a_trial_that_the_flash_prevents_silences_no_sound_sensor(tmp_path):
    def refuse(operation):
        if "main.old" in operation:
            raise OSError(28)

    broken, soil = with_driver(tmp_path, HANGS), {"name": "soil", "pin": 3}
    with Network(ONE_SINK | {"sensors": [broken, soil]}) as network:
        network.run(4)
        network.fleet["far"].flash.on_write = refuse
        network.update(ONE_SINK | {"sensors": [soil, broken]})
        network.run(6)
        assert holding(network, "far").state == "flash-failed"
        assert network.store.reading(8, "far").values["soil"] is not None


def test_an_old_power_pin_stays_low_though_other_chips_read_voltages_there():
    classic = ONE_SINK | {"energy": {"profile": "esp32"}}
    with Network(classic | {"sensors": [{"name": "wet", "pin": 35, "power_pin": 4}]}) as network:
        network.run(2)
        number = network.update(classic | {"sensors": [{"name": "soil"}]})
        network.run(6)
        assert "far" in cases.boards_running(network, number, kept=True)
        assert not network.fleet["far"].pins.is_floating(4)


def test_the_power_pin_of_an_undone_update_is_held_low(tmp_path):
    with Network(ONE_SINK) as network:
        network.run(2)
        network.update(ONE_SINK | {"sensors": [with_driver(tmp_path, HANGS, power_pin=5, current_ma=5)]})
        network.run(6)
        before_j = network.fleet["far"].energy_used_j
        network.run(4)
        assert holding(network, "far").state == "hung"
        assert network.fleet["far"].energy_used_j - before_j < 5


def test_a_power_pin_can_become_a_data_pin():
    with Network(ONE_SINK | {"sensors": [{"name": "soil", "pin": 3, "power_pin": 5}]}) as network:
        network.run(2)
        network.update(ONE_SINK | {"sensors": [{"name": "soil", "pin": 3}]})
        network.run(4)
        network.update(ONE_SINK | {"sensors": [{"name": "water", "driver": "ds18b20", "pin": 5}]})
        network.run(4)
        assert 5 not in network.fleet["far"].pins._held
        assert network.store.reading(9, "far").values["water"] is not None


def test_an_update_that_cannot_pass_a_relay_stops_keeping_nodes_awake(chain, new):
    with cases.deployed(chain, 1, QUICK) as network:
        network.run(2)
        relay = network.fleet["n1"]
        relay.files["ballast"] = bytes((relay.flash.statvfs()[3] - 6) * 4096)
        network.update(firmware=new, nodes=["n2"])
        while not holding(network, "n2").is_stalled:
            network.run(2)
            assert network.tally.rounds < 40
        kinds = set()
        network.fleet.on_send(lambda _, packet: kinds.add(frames.kind_of(packet)))
        network.run(6)
        assert frames.WANT not in kinds


def test_a_sync_without_reports_does_not_excuse_a_deaf_gateway(tmp_path):
    edits = cases.BROKEN["never joins"]
    with cases.deployed(write_chain(tmp_path, 1), 1, QUICK) as network, cases.edited_firmware(edits) as folder:
        network.run(3)
        network.fleet["n1"].power_off()
        network.run(2)
        network.fleet["n1"].power_on()
        network.update(firmware=folder, nodes=["sink"])
        network.run(30)
        assert cases.settings_in_use(network.fleet["sink"].files)["update"] == 0
        assert network.controller.fleet.sinks["sink"].gateway.holding.state == "silent"


def test_a_mended_driver_gives_values_once_it_is_kept(tmp_path):
    with Network(ONE_SINK | {"sensors": [with_driver(tmp_path, HANGS)]}) as network:
        network.run(4)
        network.update(ONE_SINK | {"sensors": [with_driver(tmp_path, "def read(pin):\n    return 7\n")]})
        network.run(8)
        assert network.store.reading(11, "far").values == {"own": 7}


def test_after_a_rollback_no_sound_sensor_is_taken_for_a_hung_one(tmp_path):
    broken, soil = with_driver(tmp_path, HANGS), {"name": "soil", "pin": 3}
    with Network(ONE_SINK | {"sensors": [broken, soil]}) as network:
        network.run(4)
        network.update(ONE_SINK | {"sensors": [soil, broken, broken | {"name": "second"}]})
        network.run(10)
        assert holding(network, "far").state == "hung"
        assert network.store.reading(13, "far").values["soil"] is not None
