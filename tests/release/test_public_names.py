"""A program written against a release keeps working, so every line of v1/public_names.txt must still hold.

Each test gathers one section of that list from the running product, and names the lines that it no longer finds.
The list may only grow. For a new release, `ADD_PUBLIC_NAMES=1 pytest -n 0 THIS_FILE` adds what is new to it.
"""

import csv
import dataclasses
import enum
import importlib.util
import inspect
import itertools
import json
import os
import re
import shlex
import signal
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy
import paho.mqtt.client as mqtt
import pydantic
import pytest
import typer.main

import wsn3d
import wsn3d.devices

LIST = Path(__file__).parent / "v1/public_names.txt"
# A line with this mark lists what a caller must give. It still holds if less is needed, and breaks if more is.
NEEDS = " needs only:"

# The ids all fit one pattern, so that they can be told from the names of fields.
ID = re.compile(r"[ns]\d")
SCENARIO = """
nodes = { positions = { n1 = [60, 0], n2 = [60, 40], n3 = [120, 0], n4 = [120, 40] }, battery_j = 0.05 }
sinks = [{ id = "s1", x = 0, y = 0 }]
radio = { range_m = 80 }
plan = { k = 3, sync_rounds = 2 }
sensors = [{ name = "soil", pin = 34, unit = "%" }]
"""
TABLES = tomllib.loads(SCENARIO) | {"name": "yard"}
# A site on the earth has more columns than one in plain metres, and the far node gets a diagnosis.
ON_EARTH = "--set nodes.file=nodes.csv --set 'sinks=[{id=\"s1\", lat=46.0, lon=7.0}]' --set plan.k=2"
NODES_ON_EARTH = "id,lat,lon\nn1,46.0005,7.0\nn2,46.0005,7.0005\nn3,46.001,7.0\nn4,46.01,7.0\n"

# Objects that the exported classes hand out are public only as far as the docs describe them.
DOCUMENTED = {
    "board": """id kill reboot power_off power_on new_battery spend alive state boots remaining_j energy_used_j
        energy_by_state seconds_by_state radio_on_s flat_at_us files rtc_memory mac peak_heap_bytes console
        serial_write on_serial pins adc attach power_trace""",
    "frame": "time_us sender destination payload received_by acked",
    "message": "topic payload",
    "tally": "rounds lifetime_rounds readings_delivered",
}


def assert_nothing_is_gone(section, found):
    found, lines = {f"{section}: {name}" for name in found}, set(LIST.read_text(encoding="utf-8").splitlines())
    if os.environ.get("ADD_PUBLIC_NAMES"):
        lines |= found
        LIST.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
    promised = {line for line in lines if line.startswith(f"{section}: ")}
    assert promised, f"{LIST.name} has no section {section}"
    needed = {what: set(names.split()) for what, mark, names in (line.partition(NEEDS) for line in found) if mark}
    gone = []
    for line in sorted(promised - found):
        what, mark, names = line.partition(NEEDS)
        if not mark or what not in needed:
            gone.append(line)
        elif more := needed[what] - set(names.split()):
            gone.append(f"{line} (but now also {', '.join(sorted(more))})")
    if gone:
        pytest.fail("\n  ".join(["The release had these, and they are gone:", *gone]), pytrace=False)


def needs(what, names):
    return " ".join([what + NEEDS, *sorted(names)])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """command("check yard.toml") gives stdout and stderr. It runs in this process, which saves a second each time."""
    monkeypatch.chdir(tmp_path)
    Path("yard.toml").write_text(SCENARIO)
    Path("nodes.csv").write_text(NODES_ON_EARTH)
    # This is what `python -m wsn3d` runs. Pytest's import hook keeps runpy from loading it.
    main = Path(wsn3d.__file__).with_name("__main__.py").read_text(encoding="utf-8")
    on_sigterm = signal.getsignal(signal.SIGTERM)

    def run(line, exits=(0,)):
        monkeypatch.setattr(sys, "argv", ["wsn3d", *shlex.split(line)])
        code = 0
        try:
            exec(main, {"__name__": "__main__", "__package__": "wsn3d"})
        except SystemExit as ending:
            code = ending.code or 0
        printed = capsys.readouterr()
        assert code in exits, f"wsn3d {line}\n{printed.err}"
        return printed

    yield run
    signal.signal(signal.SIGTERM, on_sigterm)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Only a picture's name is on the list, and drawing it takes most of a study's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: Path(path).touch())


def fields(value, place):
    if isinstance(value, dict):
        for key, inner in value.items():
            there = f"{place}.{'ID' if ID.fullmatch(key) else key}"
            yield there
            yield from fields(inner, there)
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{place}[]")


def contents(folder, label):
    """The files of a folder, with their fields and columns. What cases.jsonl holds is private to resuming."""
    for path in Path(folder).iterdir():
        if path.name.startswith(".") or path.name.endswith(("-wal", "-shm")):
            continue
        yield (place := f"{label} {path.name}")
        if path.suffix in (".json", ".geojson"):
            yield from fields(json.loads(path.read_bytes()), f"{place} ")
        elif path.suffix == ".jsonl" and path.name != "cases.jsonl":
            yield from fields([json.loads(line) for line in path.read_bytes().splitlines()], f"{place} ")
        elif path.suffix == ".csv":
            yield from columns(path.read_text(encoding="utf-8-sig"), place)
        elif path.name == "store.sqlite":
            query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
            yield from (f"{place} column {table}.{column}" for table, column in rows(path, query))


def columns(text, place):
    return [f"{place} column {name}" for name in next(csv.reader(text.splitlines()))]


def rows(store, query):
    with closing(sqlite3.connect(store)) as database:
        return database.execute(query).fetchall()


def outputs(command, line, out=None):
    """What a command prints with --json, and what it leaves in its --out folder."""
    name = line.split()[0]
    printed = command(f"{line} --json" + (f" --out {out}" if out else "")).out
    return [*fields(json.loads(printed), f"{name} --json "), *(contents(out, name) if out else ())]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited a minute in vain"
        time.sleep(0.02)


def test_no_command_or_flag_is_gone_and_none_has_become_required(command, monkeypatch):
    apps = []
    monkeypatch.setattr(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app))
    command("")
    root, found = typer.main.get_command(apps[0]), []
    for name, each in {"wsn3d": root, **root.commands}.items():
        arguments = [parameter for parameter in each.params if parameter.param_type_name == "argument"]
        options = [parameter for parameter in each.params if parameter.param_type_name == "option"]
        required = [f"argument-{number}" for number, argument in enumerate(arguments, 1) if argument.required]
        found += [name, needs(name, required + [option.opts[0] for option in options if option.required])]
        for number, argument in enumerate(arguments, 1):
            found.append(f"{name} argument {number} is {argument.metavar}" + ", repeatable" * (argument.nargs == -1))
        for option in options:
            for flag in option.opts + option.secondary_opts:
                found.append(f"{name} {flag} takes {'no' if option.is_flag else 'a'} value")
                found += [f"{name} {flag} is repeatable"] * option.multiple
    assert_nothing_is_gone("command", found)


def test_no_choice_of_a_flag_is_gone(command, tool):
    tool("micropython")
    Path("main.py").write_text("")
    alone, found = "yard.toml --set 'nodes.positions={n1=[60, 0]}' --set plan.k=1 --json", []
    for line, flag, choices in (
        (f"emulate . {alone} --seconds 1", "--runtime", ("cpython", "micropython")),
        (f"emulate . {alone} --seconds 1", "--espnow-version", ("1", "2")),
        (f"run {alone} --rounds 1 --broker none", "--runtime", ("cpython", "micropython")),
        (f"run {alone} --rounds 1", "--broker", ("none",)),
        (f"advise {alone} --solves 1", "--only", ("move-sink", "add-sink", "relay", "mast")),
    ):
        for choice in choices:
            if command(f"{line} {flag} {choice}", (0, 2)).out:
                found.append(f"{line.split()[0]} {flag} may be {choice}")
    assert_nothing_is_gone("choice", found)


def test_no_environment_variable_is_gone(command, monkeypatch, secure):
    found, run = [], "run yard.toml --rounds 1"
    for kind in ("mosquitto", "embedded"):
        monkeypatch.setenv("WSN3D_BROKER", kind)
        printed = command(run, (0, 2))
        found += [f"WSN3D_BROKER may be {kind}"] * bool(printed.out and re.search(rf"\b{kind}\b", printed.err))
    monkeypatch.setenv("WSN3D_MICROPYTHON", "no-such-interpreter")
    refusal = command(f"{run} --broker none --runtime micropython", (0, 2)).err
    found += ["WSN3D_MICROPYTHON"] * ("no-such-interpreter" in refusal)
    monkeypatch.setenv("WSN3D_BROKER_PASSWORD", secure.password)
    login = f"--broker {secure.url} --set broker.user={secure.user} --set broker.ca_file={secure.ca_file}"
    found += ["WSN3D_BROKER_PASSWORD"] * bool(command(f"{run} {login} --json", (0, 2)).out)
    assert_nothing_is_gone("environment", found)


def scenario_model():
    """It is sought by its tables, since its module and its name are free to change."""
    with wsn3d.Network(TABLES):
        models = [pydantic.BaseModel]
    for model in models:
        if {"nodes", "sinks", "radio", "faults"} <= set(getattr(model, "__pydantic_fields__", ())):
            return model
        models += model.__subclasses__()
    pytest.fail("no pydantic model describes a scenario")


def keys_of(schema, place, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for inner in schema.get("anyOf", []) + schema.get("oneOf", []) + ([schema["items"]] if "items" in schema else []):
        yield from keys_of(inner, place, definitions)
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{place} may be {value}"
    if "properties" in schema:
        yield needs(place or "the top level", schema.get("required", []))
        for key, inner in schema["properties"].items():
            yield (there := f"{place}.{key}".lstrip("."))
            yield from keys_of(inner, there, definitions)


def test_no_scenario_key_or_value_is_gone_and_none_has_become_required(command):
    model = scenario_model()
    schema = model.model_json_schema()
    found = list(keys_of(schema, "", schema["$defs"]))

    def is_valid(**tables):
        try:
            model.model_validate(TABLES | tables)
        except ValueError:
            return False
        return True

    # The rest is checked by code and not by types, so it is tried.
    keys = {"node": "n1", "peer": "n2", "rounds": 2}
    for kind in [line.split()[-1] for line in found if line.startswith("faults.kind may be")]:
        for given in (chosen for count in range(4) for chosen in itertools.combinations(keys, count)):
            if is_valid(faults=[{"kind": kind, "round": 1} | {key: keys[key] for key in given}]):
                found.append(f"a {kind} fault may have just {', '.join(['round', *given])}")
    for driver in ("adc", "ds18b20", "dht22", "mine.py"):
        found += [f"sensors.driver may be {driver}"] * is_valid(sensors=[{"name": "a", "driver": driver, "pin": 4}])
    found += ["plan.strategy may be module:callable"] * is_valid(plan={"strategy": "module:callable"})
    for key, values in {
        "plan.k": ("2", "50%", "all"),
        "plan.strategy": ("lifetime", "min-energy", "balance", "combined", "leach"),
        "plan.solver": ("highs", "appsi_highs", "cbc"),
    }.items():
        for value in values:
            printed = command(f"simulate yard.toml --rounds 1 --set {key}={value}", (0, 2))
            found += [f"{key} may be {value}"] * bool(printed.out or "is not installed" in printed.err)
    assert_nothing_is_gone("scenario", found)


def test_no_field_or_column_of_the_planning_commands_is_gone(command, blank_pictures):
    found = outputs(command, "init new")
    found += outputs(command, "check yard.toml", "flat") + outputs(command, f"check yard.toml {ON_EARTH}", "earth")
    found += outputs(command, "simulate yard.toml --rounds 5", "part") + outputs(command, "simulate yard.toml", "life")
    found += outputs(command, "advise yard.toml --solves 1", "advice")
    found += outputs(command, "advise yard.toml --solves 1 --only relay --set radio.range_m=65", "relay")
    assert_nothing_is_gone("planning", found)


def test_no_field_or_column_of_the_studies_is_gone(command, blank_pictures):
    found = outputs(command, "compare yard.toml --strategies lifetime,leach", "compare")
    found += outputs(command, "sweep yard.toml --seeds 2 --k 2,3 --strategies leach --workers 1", "sweep")
    found += outputs(command, "reproduce 3 4 8 9 10 --quick --workers 1 --set nodes.battery_j=0.003", "paper")
    assert_nothing_is_gone("studies", found)


def test_no_field_or_column_of_the_emulating_commands_is_gone(command):
    found = outputs(command, f"run yard.toml {ON_EARTH} --broker none --rounds 6", "run")
    found += outputs(command, "status run") + outputs(command, "report run")
    found += columns(command("export run").out, "export")
    Path("firmware").mkdir()
    Path("firmware/main.py").write_text("raise ValueError\n")
    printed = command("emulate firmware yard.toml --seconds 1 --json --out emulate", (1,)).out
    found += [*fields(json.loads(printed), "emulate --json "), *contents("emulate", "emulate")]
    alone = "--set 'nodes.positions={n1=[60, 0]}' --set plan.k=1 --set plan.round_s=2"
    found += [f"with --serial, {name}" for name in outputs(command, f"fleet yard.toml {alone} --serial --rounds 1")]
    assert_nothing_is_gone("emulating", found)


def test_no_field_of_flashing_is_gone(command, tool, tmp_path):
    # The tests of flashing have a stand-in for a board: the real MicroPython behind a pseudo-terminal.
    spec = importlib.util.spec_from_file_location("desk", Path(__file__).parents[1] / "boards/conftest.py")
    spec.loader.exec_module(desk := importlib.util.module_from_spec(spec))
    with closing(desk.DeskBoard(tool("micropython"), tmp_path / "board")) as board:
        found = outputs(command, f"flash yard.toml --node n1 --port {board.port}", "network")
    assert_nothing_is_gone("flashing", found)


def topics_and_fields(messages):
    for topic, payload in messages:
        yield (pattern := re.sub(rf"\b{ID.pattern}\b", "ID", topic))
        yield from fields(payload, f"{pattern} ")


def test_no_topic_message_field_or_kind_of_event_is_gone(command):
    faults = """faults=[
        {kind="cut-link", node="n1", peer="s1", round=2, rounds=14},
        {kind="reboot", node="n2", round=8, rounds=10},
        {kind="new-battery", node="n3", round=20},
    ]"""
    Path("net").mkdir()
    with wsn3d.Network("yard.toml", ["plan.k=all", "nodes.battery_j=1", faults], out=Path("net")) as net:
        net.run(50)
        net.restart_controller(TABLES | {"plan": {"k": 3, "sync_rounds": 3}})
        net.run(6)
        found = list(topics_and_fields((message.topic, message.payload) for message in net.messages))
    found += [f"event {kind}" for (kind,) in rows("net/store.sqlite", "SELECT kind FROM events")]
    assert_nothing_is_gone("mqtt", found)


@contextmanager
def listening(url):
    """Gives a client of the test's own broker, and the list that its messages go to."""
    client, heard = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.on_message = lambda _client, _data, message: heard.append(message)
    client.connect(urlsplit(url).hostname, urlsplit(url).port)
    client.loop_start()
    try:
        # The broker keeps the order, so whatever it has retained arrives before this echo.
        client.subscribe("#")
        client.publish("echo", "{}")
        wait_for(lambda: any(message.topic == "echo" for message in heard))
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()


def test_nothing_is_gone_from_a_controller_in_its_own_process(command, mosquitto):
    shared = f"yard.toml --broker {mosquitto} --set broker.home_assistant=true"
    line = [sys.executable, "-m", "wsn3d", "controller", *shared.split(), "--out", "network", "--json"]
    with listening(mosquitto) as (client, heard), subprocess.Popen(line, stdout=subprocess.PIPE) as controller:
        try:
            wait_for(lambda: any(message.topic == "wsn3d/yard/status" for message in heard))
            found = outputs(command, f"fleet {shared} --rounds 6", "fleet")
            found += outputs(command, "battery network --node n1")
            # A bridge whose clock has gone back insists on an old time. Then it closes the run again.
            batches = [json.loads(message.payload) for message in heard if message.topic.endswith("/batch")]
            early = next(batch for batch in batches if batch["readings"]) | {"number": 1000}
            last = next(batch for batch in batches if batch["closing"])
            for batch in (early, early, last | {"number": 1001}):
                client.publish("wsn3d/yard/sink/s1/batch", json.dumps(batch))
            wait_for(lambda: any(m.topic.endswith("/ack") and json.loads(m.payload)["number"] == 1001 for m in heard))
            controller.terminate()
            found += fields(json.loads(controller.communicate(timeout=60)[0]), "controller --json ")
        finally:
            controller.kill()
    found += contents("network", "controller")
    found += [f"event {kind}" for (kind,) in rows("network/store.sqlite", "SELECT kind FROM events")]
    with listening(mosquitto) as (_, heard):
        retained = [(f"retained {each.topic}", json.loads(each.payload)) for each in heard if each.retain]
    # The fields of our own topics are listed under `mqtt` already.
    found += [name for name in topics_and_fields(retained) if "homeassistant" in name or " ." not in name]
    assert_nothing_is_gone("deploying", found)


def parameters(function, place):
    required = []
    for number, each in enumerate(inspect.signature(function).parameters.values(), 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{place}() argument {number} is {each.name}"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{place}() takes {each.name}="
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(each.name)
    yield needs(f"{place}()", required)


def members(thing, place, names=None):
    # What a built-in base class gives is Python's to keep.
    given = {name for base in type(thing).__mro__ if base.__module__ == "builtins" for name in dir(base)}
    for name in names or [name for name in dir(thing) if not name.startswith("_") and name not in given]:
        if hasattr(thing, name):
            yield f"{place}.{name}"
            if inspect.isroutine(member := getattr(thing, name)):
                yield from parameters(member, f"{place}.{name}")
    for name in ("__enter__", "__getitem__", "__setitem__", "__iter__", "__len__", "__contains__"):
        if hasattr(type(thing), name):
            yield f"{place}.{name}"


def test_no_python_name_or_parameter_is_gone_and_none_has_become_required():
    found, devices = [], wsn3d.devices
    for module in (wsn3d, devices):
        for name in module.__all__:
            exported, place = getattr(module, name), f"{module.__name__}.{name}"
            found.append(place)
            if isinstance(exported, enum.EnumType):
                found += [f"{place}.{key} is {member.value}" for key, member in exported.__members__.items()]
            elif inspect.isfunction(exported) or inspect.isfunction(exported.__init__) or hasattr(exported, "_fields"):
                found += parameters(exported, place)
            bases = getattr(exported, "__mro__", ())[:-1]
            found += [f"{place} derives from {base.__name__}" for base in bases if base.__module__ == "builtins"]

    # `Network` hands these two on to its fleet, so its signature does not show them.
    with wsn3d.Network(TABLES, runtime="cpython", heap_bytes=None) as net:
        net.run(1)
        board = net.fleet["n1"]
        handed_out = {"board": board, "frame": net.fleet.frames[0], "message": net.messages[0], "tally": net.tally}
        for name, thing in handed_out.items():
            found += members(thing, name, DOCUMENTED[name].split())
        numbers = {each.name: numpy.zeros(1, int) for each in dataclasses.fields(wsn3d.Problem)}
        plan = wsn3d.Plan(numpy.ones(1, bool), numpy.ones(1, int))
        things = [net, net.fleet, wsn3d.Problem(**numbers), plan, wsn3d.Stretch(plan, 1)]
        things += [wsn3d.Outcome(wsn3d.Status.OPTIMAL), wsn3d.FirmwareCrash("n1", 0, "")]
        parts = [devices.DHT22(4), devices.DS18B20(5), devices.AnalogSensor(32, 1.0), devices.I2CDevice(0x76)]
        parts += [devices.BatteryDivider(33, [(3300, 0), (4200, 100)]), devices.SPIDevice(), devices.UARTDevice(1)]
        for module, made in ((wsn3d, things), (devices, [board.attach(part) for part in parts])):
            for thing in made:
                name = next(name for name in module.__all__ if getattr(module, name) is type(thing))
                found += members(thing, f"{module.__name__}.{name}")
    assert_nothing_is_gone("python", found)


def test_the_pytest_plugin_keeps_its_fixture_and_options(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "def test_mine(fleet):\n    assert fleet({'main.py': b''}, nodes={'a': (0, 0)}).seed == 7\n"
    )

    def run(*arguments):
        line = [sys.executable, "-m", "pytest", "-p", "wsn3d", *arguments]
        variables = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
        return subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True)

    found = ["the fixture fleet, seeded by --fleet-seed"] * (run("--fleet-seed", "7").returncode == 0)
    for flag, choices in re.findall(r"^ +(--fleet-[\w-]+)(?:[ =]\{(.*?)\})?", run("--help").stdout, re.MULTILINE):
        found += [flag, *(f"{flag} may be {choice}" for choice in choices.split(",") if choice)]
    assert_nothing_is_gone("pytest", found)
