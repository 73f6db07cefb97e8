"""A scenario's faults play alike under `run` and under `emulate`."""

import pytest

from wsn3d import InputError, Network
from wsn3d.emulated.firmware_run import FirmwareRun
from wsn3d.sites import site_of

ROUNDS = 10
PAIR = {
    "nodes": {"positions": {"a": (60, 0), "b": (-60, 0)}, "battery_mah": 3000},
    "sinks": [{"id": "s", "x": 0, "y": 0}],
    "radio": {"range_m": 80},
    "plan": {"k": "all", "sync_rounds": 5},
}
# Every board broadcasts once a second.
CHATTER = """
import espnow, network, time
network.WLAN(0).active(True)
radio = espnow.ESPNow()
radio.active(True)
radio.add_peer(b"\\xff" * 6)
while True:
    radio.send(b"\\xff" * 6, b"hello")
    time.sleep(1)
    while radio.any():
        radio.recv(0)
"""


def fault(kind, start, rounds=None):
    peer = {"peer": "s"} if kind == "cut-link" else {}
    return {"kind": kind, "node": "a", "round": start, **peer, **({"rounds": rounds} if rounds else {})}


@pytest.fixture
def emulate(tmp_path):
    (tmp_path / "main.py").write_text(CHATTER)

    def start(faults):
        site = site_of(PAIR | {"faults": faults})
        return FirmwareRun(site, dict.fromkeys(site.ids, tmp_path))

    return start


def silent_under_emulate(run):
    """The rounds in which the sink heard nothing from `a`."""
    heard = set()
    run.fleet.on_receive(lambda to, sender, _: (sender.id, to.id) == ("a", "s") and heard.add(to.now_us // 60_000_000))
    run.run_to(60 * ROUNDS)
    return sorted(set(range(ROUNDS)) - heard)


@pytest.mark.parametrize(
    ("faults", "silent"),
    [
        ([fault("cut-link", 1, 3), fault("cut-link", 2, 5)], [1, 2, 3, 4, 5, 6]),
        ([fault("cut-link", 1, 6), fault("cut-link", 2, 1)], [1, 2, 3, 4, 5, 6]),
        ([fault("cut-link", 3, 2), fault("cut-link", 1, 2)], [1, 2, 3, 4]),
        ([fault("cut-link", 7), fault("cut-link", 6, 2)], [6, 7, 8, 9]),
        ([fault("cut-link", 1, 1), fault("cut-link", 4, 1)], [1, 4]),
    ],
    ids=["staggered", "nested", "end to end", "one for good", "apart"],
)
def test_a_link_stays_cut_until_its_last_fault_ends(emulate, faults, silent):
    with emulate(faults) as run:
        assert silent_under_emulate(run) == silent
    with Network(PAIR | {"faults": faults}) as net:
        rounds = []
        net.on_round = lambda number, counts: counts["s"] < 2 and rounds.append(number)
        net.run(ROUNDS)
    # Our own firmware may need until the next sync to get the link back.
    assert set(silent) <= set(rounds)
    assert rounds[0] == silent[0]


@pytest.mark.parametrize(
    ("faults", "off"),
    [
        ([fault("power-on", 2), fault("kill", 4), fault("power-on", 7)], [0, 1, 4, 5, 6]),
        ([fault("reboot", 2, 100), fault("power-on", 4)], [0, 1, 2, 3]),
        ([fault("power-on", 6), fault("new-battery", 3)], [0, 1, 2]),
        ([fault("reboot", 2, 4), fault("new-battery", 3)], [2]),
        ([fault("reboot", 2, 3), fault("kill", 3)], [2, 3, 4]),
        ([fault("reboot", 2, 5), fault("reboot", 3, 1)], [2, 3]),
        ([fault("kill", 1), fault("new-battery", 3)], [1, 2]),
    ],
)
def test_a_boards_power_follows_the_latest_switch(emulate, faults, off):
    with emulate(faults) as run:
        assert silent_under_emulate(run) == off
    with Network(PAIR | {"faults": faults}) as net:
        rounds = []
        net.on_round = lambda number, _: net.fleet["a"].alive or rounds.append(number)
        net.run(ROUNDS)
    assert rounds == off


def test_a_link_that_is_not_there_cannot_be_cut(emulate):
    faults = [{"kind": "cut-link", "node": "a", "peer": "b", "round": 1}]
    for start in (emulate, lambda faults: Network(PAIR | {"faults": faults})):
        with pytest.raises(InputError, match="a and b have no link to cut"):
            start(faults)


def test_emulate_passes_over_the_faults_of_services(emulate):
    with emulate([{"kind": "broker-down", "round": 1}, {"kind": "controller-down", "round": 2, "rounds": 2}]) as run:
        assert silent_under_emulate(run) == []
