"""The probe's two programs on emulated boards, and what the command makes of their results."""

import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from random import Random
from statistics import fmean, stdev

import pytest
import typer

from emulator.board import clock
from emulator.board.system import DEEP_SLEEP_RESET, System
from emulator.fleet import Fleet
from node_firmware.probe.messages import SLEEP_MS
from sink_controller.errors import InputError
from sink_controller.flashing.firmware import as_flashed, installed_files
from sink_controller.flashing.probe import session
from sink_controller.flashing.probe.own_files import KEPT
from sink_controller.flashing.probe.programs import sleeper_files, witness_program
from sink_controller.flashing.probe.trials import parse_line
from sink_controller.site.build import build_site
from sink_controller.site.chips import CHIPS_BY_KEY
from sink_controller.site.energy import EnergyProfile
from sink_controller.site.scenario import load_scenario
from wsn3d.cli.commands.probe import command

NODE = as_flashed(installed_files("node")) | {"settings.json": b"{}", "log/0": b""}
SLEEPER = sleeper_files() | {f"{KEPT}/main.py": b""}
SITE = 'name = "desk"\nnodes.positions = {sleeper = [2, 0]}\nnodes.battery_mah = 3000\n'


def desk(**figures):
    return Fleet(SLEEPER, {"sleeper": (2, 0)}, **{"chip": "esp32"} | figures)


@pytest.fixture
def probe(monkeypatch, capsys):
    """probe(fleet) is what the command prints for that fleet's sleeper, with `exit` added to the JSON."""

    def run(fleet, as_json=True, minutes=3):
        def run_trials(_desk, _ports, sleeps, _on_trial):
            program = witness_program(fleet["sleeper"].mac, sleeps)
            witness = fleet.add_node("witness", firmware={"main.py": program})
            fleet.set_link("sleeper", "witness")
            while '"end"' not in witness.console and fleet.now_us < 600e6:
                fleet.run(5)
            assert '"end"' in witness.console
            return list(filter(None, map(parse_line, witness.console.splitlines())))

        monkeypatch.setattr(session, "run_trials", run_trials)
        code = 1
        with fleet, suppress(typer.Exit):
            command(["first", "second"], minutes=minutes, as_json=as_json)
            code = 0
        out = capsys.readouterr().out
        return json.loads(out) | {"exit": code} if as_json else out

    return run


def drawn(seed):
    stream = Random(seed)
    energy = {"radio_start_ms": stream.uniform(20, 120)} | ({"boot_ms": stream.uniform(150, 1200)} if seed % 2 else {})
    chip = list(CHIPS_BY_KEY)[seed % 3]
    return {
        "seed": seed,
        "chip": chip,
        "cpu_scale": stream.uniform(0.5, 3),
        "drift_ppm": stream.uniform(1000, 20_000),
        "loss": 0.1 if seed % 4 == 3 else 0,
        "profile": EnergyProfile(profile=chip, **energy),
    }


def watch_sleeps(fleet):
    """The true rate of each timed sleep, by state."""
    rates_ppm, last = {"light_sleep": [], "deep_sleep": []}, ["off", 0]

    def changed(board, state):
        if board.id == "sleeper":
            if last[0] in rates_ppm and (true_us := fleet.now_us - last[1]) > SLEEP_MS * 750:
                rates_ppm[last[0]].append(1e6 * (SLEEP_MS * 1000 / true_us - 1))
            last[:] = state, fleet.now_us

    fleet.on_power(changed)
    return rates_ppm


def node_boot_ms(make_fleet):
    """Of a flashed node that goes back to sleep where its main.py would start the firmware."""
    files = dict(NODE)
    files["main.py"] = b"".join(files["main.py"].splitlines(True)[:-1]) + b"import umachine;umachine.deepsleep()"
    with make_fleet(files) as fleet:
        board = next(iter(fleet))
        fleet.run_until(lambda: board.state == "deep_sleep", 10)
        return fleet.now_us / 1000


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_figures_that_it_was_not_told(probe, seed):
    truth = drawn(seed)
    rates_ppm = watch_sleeps(fleet := desk(**truth))
    found = probe(fleet)
    lines, chip = found["scenario"], truth["chip"]
    assert (found["exit"], lines["board"]["chip"], lines["energy"]["profile"]) == (0, chip, chip)
    assert lines["emulator"]["cpu_scale"] == pytest.approx(truth["cpu_scale"], rel=0.015)
    boot_ms = node_boot_ms(lambda files: Fleet(files, {"node": (0, 0)}, **truth))
    assert lines["energy"]["boot_ms"] == pytest.approx(boot_ms, rel=0.015)
    assert lines["energy"]["radio_start_ms"] == pytest.approx(truth["profile"].radio_start_ms, abs=3)
    for kind in "light", "deep":
        sleep, true_ppm = found["measured"][kind], rates_ppm[f"{kind}_sleep"]
        assert sleep["sleeps"] == len(true_ppm) == 10
        assert sleep["rate_ppm"] == pytest.approx(fmean(true_ppm), abs=15)
        assert sleep["noise_ppm"] == pytest.approx(stdev(true_ppm), rel=0.4)
    # The daily swing adds up to a fifth.
    assert abs(fmean(rates_ppm["deep_sleep"])) - 15 <= lines["emulator"]["drift_ppm"] <= 1.25 * truth["drift_ppm"]
    assert [text.split()[0] for text in found["outside_model"]] == (["Only"] if truth["loss"] else [])


@pytest.mark.parametrize("seed", [1, 2])
def test_a_board_made_from_the_printed_lines_matches(probe, tmp_path, seed):
    first = probe(desk(**drawn(seed)))
    (path := tmp_path / "desk.toml").write_text(SITE + probe(desk(**drawn(seed)), as_json=False))
    site = build_site(load_scenario(path))
    second = probe(Fleet.from_site(site, SLEEPER))
    assert second["measured"]["machine"] == first["measured"]["machine"]
    assert second["measured"]["work_ms"] == pytest.approx(first["measured"]["work_ms"], rel=0.01)
    assert second["measured"]["boot_ms"] == pytest.approx(first["measured"]["boot_ms"], rel=0.02)
    starts_ms = [each["measured"]["deep"]["radio_start_ms"] for each in (first, second)]
    assert starts_ms[1] == pytest.approx(starts_ms[0], abs=3)
    assert site.scenario.emulator.drift_ppm >= abs(first["measured"]["deep"]["rate_ppm"])


@pytest.mark.parametrize("chip", CHIPS_BY_KEY)
def test_the_reference_is_the_emulated_chips_own_time(probe, chip):
    assert probe(desk(chip=chip), minutes=0.3)["scenario"]["emulator"]["cpu_scale"] == 1, "refit WORK_PYSTONES"


def test_the_real_interpreter_gives_the_same_lines(probe, tool):
    tool("micropython")
    real, usual = (probe(desk(runtime=runtime, **drawn(0)), minutes=0.6) for runtime in ("micropython", "cpython"))
    assert real["scenario"] == usual["scenario"]


def test_the_page_shows_what_an_emulated_board_gives(probe):
    page = (Path(__file__).parents[2] / "docs/first-boards.md").read_text()
    shown = re.search(r"```toml\n(.*?)```", page, re.S)[1]
    printed = probe(desk(drift_ppm=5000), as_json=False)
    # The figures move with the firmware's size.
    assert re.sub(r"\d[\d,.]*", "0", shown) == re.sub(r"\d[\d,.]*", "0", printed)
    assert set(tomllib.loads(shown)) == {"board", "energy", "emulator"}


def test_the_sleepers_root_is_as_full_as_a_nodes_and_a_node_holds_no_probe():
    def entries(files):
        return sorted(is_folder for _, is_folder in {path.partition("/")[:2] for path in files})

    assert entries(SLEEPER) == entries(NODE)
    assert not any(b"timed_work_us" in content for content in NODE.values())


def test_another_probe_in_the_room_is_not_answered(probe):
    fleet = desk()
    other = fleet.add_node("other", (0, 0))
    fleet.add_node("stranger", (1, 0), firmware={"main.py": witness_program(other.mac, 3)})
    found = probe(fleet)
    assert (found["exit"], found["measured"]["deep"]["sleeps"], fleet["sleeper"].boots) == (0, 10, 12)


# Boards that are not as the model says


def failures(found):
    assert found["exit"] == 1
    return {each["text"]: each["seen"] for each in found["assumptions"] if each["holds"] is False}


def after_state(fleet, state, action):
    """Do it as soon as the sleeper has entered that state."""
    fleet.on_power(lambda board, now: board.id == "sleeper" and now == state and fleet.at(0, action))


def test_noisy_sleeps_are_outside_the_model(probe, monkeypatch):
    real, stream = clock.ChipOscillator.true_us, Random(1)

    def noisy(self, start_us, counted_us, is_light):
        return real(self, start_us, round(counted_us * (1 + (0 if is_light else stream.gauss(0, 1e-3)))), is_light)

    monkeypatch.setattr(clock.ChipOscillator, "true_us", noisy)
    found = probe(desk(cpu_scale=4))
    slow, noise = found["outside_model"]
    assert "cpu_scale is 4" in slow
    assert re.match(r"Its deep sleeps vary by [\d,]+ ppm .* 375 ppm", noise)
    assert found["exit"] == 0


def test_slow_acks_are_outside_the_model(probe, monkeypatch):
    monkeypatch.setattr("emulator.board.radio.SEND_US", 8000)
    (text,) = probe(desk())["outside_model"]
    assert text.startswith("One ack in twenty takes")


def test_a_watchdog_that_counts_in_light_sleep_is_outside_the_model(probe, monkeypatch):
    monkeypatch.setattr("emulator.board.cpu.Cpu.pause_watchdog", lambda cpu: cpu._watchdog_at - cpu.kernel.now)
    (text,) = probe(desk())["outside_model"]
    assert "outlasts the watchdog's timeout" in text


def test_a_radio_that_stays_deaf_after_light_sleep(probe, monkeypatch):
    real = System.light_sleep

    def deafening(self, duration_us):
        real(self, duration_us)
        self._parts.radio.configure(rxbuf=2, timeout_ms=None)
        self._parts.radio.espnow_active(False)

    monkeypatch.setattr(System, "light_sleep", deafening)
    found = probe(desk())
    assert failures(found) == {"the radio works after light sleep": "the board restarted after a reset or a crash"}
    assert found["measured"]["light"] is None
    assert found["measured"]["deep"]["sleeps"] == 10


def test_lost_rtc_memory_leaves_the_boot_time_out(probe):
    after_state(fleet := desk(), "deep_sleep", lambda: setattr(fleet["sleeper"], "rtc_memory", b"\xfe\x01"))
    found = probe(fleet)
    assert list(failures(found)) == ["RTC memory outlives deep sleep and the watchdog"]
    assert "boot_ms" not in found["scenario"]["energy"]


def test_a_clock_that_starts_over_gives_no_rate(probe, monkeypatch):
    real = System._boot

    def forgetful(self, cause, *more):
        if cause == DEEP_SLEEP_RESET:
            self._parts.clock.set_time_us(0)
        real(self, cause, *more)

    monkeypatch.setattr(System, "_boot", forgetful)
    found = probe(desk())
    assert list(failures(found)) == ["the clock runs on through sleep"]
    assert (found["measured"]["deep"], found["measured"]["boot_ms"]) == (None, None)


def test_a_watchdog_that_never_fires(probe, monkeypatch):
    monkeypatch.setattr("emulator.board.cpu.Cpu.start_watchdog", lambda *_: None)
    assert failures(probe(desk())) == {"the watchdog restarts a hung board": "the board did not restart"}


def test_a_board_that_never_wakes_still_gives_what_was_measured(probe):
    after_state(fleet := desk(), "deep_sleep", lambda: fleet["sleeper"].power_off())
    text = probe(fleet, as_json=False)
    assert "FAILED    the radio works after deep sleep: the board was not heard again" in text
    assert "not tried the watchdog restarts a hung board" in text
    assert "within the emulator's model" not in text
    assert tomllib.loads(text)["emulator"]["cpu_scale"] == 1


def test_boards_that_do_not_hear_each_other(probe):
    with pytest.raises(InputError, match=r"did not hear each other\. Put them"):
        probe(desk(loss=1))
