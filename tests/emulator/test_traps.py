"""The ways in which a real board's radio and supply fail."""

import pytest

STARTER = """
import machine, network
print(machine.reset_cause(), machine.RTC().memory())
machine.RTC().memory(b"kept")
network.WLAN(0).active(True)
machine.deepsleep(1000)
"""


def test_a_brown_out_looks_like_power_on_and_repeats_at_each_start_of_the_radio(boards, runtime):
    net = boards(a=STARTER, options={"chip": "esp32", "runtime": runtime})
    net.run(2)
    net["a"].browns_out = True
    net.run(2)
    net["a"].browns_out = False
    net.run(2)
    lines = net["a"].console.splitlines()
    assert lines[:3] == ["1 b''", "4 b'kept'", "4 b'kept'"]
    assert lines.count("1 b''") > 6
    assert lines[-1] == "4 b'kept'"


@pytest.mark.parametrize(("chip", "browns_out"), [("esp32", True), (None, False)])
def test_a_nearly_flat_cell_browns_a_named_chip_out(boards, chip, browns_out):
    net = boards(a=STARTER, options={"chip": chip, "battery_j": 1000})
    net["a"].spend(989)
    net.run(5)
    assert "browns out" not in net.story(100)
    net["a"].spend(1)
    net.run(5)
    assert ("browns out" in net.story(100)) == browns_out
    assert net["a"].alive


def test_after_a_lost_completion_sends_time_out_until_espnow_is_restarted(run):
    source = """#radio
for _ in range(3):
    assert raises(OSError, e.send, ALL, b"mute") == (116,)
e.active(False); e.active(True); e.add_peer(ALL)
assert e.send(ALL, b"back")
"""
    net = run(a=source, prepare=lambda net: net["a"].lose_send_completion())
    assert [frame.payload for frame in net.frames] == [b"mute", b"back"]


def test_a_named_chip_has_only_the_default_countrys_channels(run):
    run(a="#radio\nwlan.config(channel=13)")
    source = "#radio\nwlan.config(channel=11)\nraises(RuntimeError, wlan.config, channel=12)"
    run(a=source, options={"chip": "esp32-c3"})
