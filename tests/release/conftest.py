"""The files that the first release wrote, and what it takes to open them.

Users hold such files, so a failure here is cured in the code. The files in v1/ are never edited or written anew.
"""

import json
import shutil
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from sink_controller.bridge.bridge import Bridge
from sink_controller.bridge.spool import Spool
from sink_controller.flashing.keys import network_key
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.transport import Message
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller, last_will
from sink_controller.service.store import Store
from sink_controller.site.build import build_site
from sink_controller.site.scenario import load_scenario
from wsn3d.cli.app import main


@pytest.fixture
def v1(tmp_path):
    """A copy of the release's files: even reading a store leaves files beside it."""
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")


@pytest.fixture
def golden(v1):
    """golden("wire/frames.json") is that file, parsed."""
    return lambda name: json.loads((v1 / name).read_bytes())


def _narrowed(found, wanted):
    if isinstance(wanted, dict) and isinstance(found, dict) and wanted:
        return {key: _narrowed(value, wanted[key]) for key, value in found.items() if key in wanted}
    if isinstance(wanted, list) and isinstance(found, list | tuple) and len(found) == len(wanted):
        return [_narrowed(*pair) for pair in zip(found, wanted, strict=True)]
    # The last digits of computed figures differ between machines.
    if isinstance(wanted, float) and found == pytest.approx(wanted, rel=1e-12, abs=1e-6):
        return wanted
    return found


@pytest.fixture
def assert_holds():
    """assert_holds(found, wanted) compares JSON values. A later release may add fields, so those are passed over."""

    def check(found, wanted):
        __tracebackhide__ = True
        assert _narrowed(found, wanted) == wanted

    return check


@pytest.fixture
def command(monkeypatch, capsys):
    """command("status", folder) is what `wsn3d` prints. It runs in this process, which saves a second each time."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["wsn3d", *map(str, words)])
        handler = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ending:
            main()
        signal.signal(signal.SIGTERM, handler)
        printed = capsys.readouterr()
        assert not ending.value.code, printed.err
        return printed.out

    return run


class Tap:
    """A connection that notes what is published on it. A subscriber would not see the retain flag."""

    def __init__(self, inner, published):
        self._inner, self._published = inner, published
        self.subscribe, self.receive = inner.subscribe, inner.receive
        self.connected, self.connections = inner.connected, inner.connections

    def publish(self, message):
        self._published.append(
            {"topic": message.topic, "retain": message.retain, "qos": message.qos, "payload": message.payload.decode()}
        )
        self._inner.publish(message)


class Host:
    """Today's bridge and controller for scenarios/hill.toml, on a folder, with a broker in this process.

    The commands follow the wall clock, and `wsn3d.Network` cannot resume a run, so this puts the parts together.
    """

    def __init__(self, v1, folder, resources):
        self._site = build_site(load_scenario(v1 / "scenarios/hill.toml"))
        self._key = network_key(v1 / "network")
        self._folder, self._resources, self._broker = folder, resources, MemoryBroker()
        self.published = []
        self.bridge = self.controller = None

    def start_controller(self):
        store = self._resources.enter_context(closing(Store.open(self._folder, durable=False)))
        self.connection = self._broker.connect(last_will(self._site, store))
        self.controller = Controller(self._site, resolve("lifetime"), store, Tap(self.connection, self.published))
        self.pump()

    def start_bridge(self, clock_ms):
        self.spool = self._resources.enter_context(closing(Spool(self._folder / "bridge-east.sqlite")))
        connection = Tap(self._broker.connect(), self.published)
        self.bridge = Bridge(self._site.scenario, "east", self._key, connection, self.spool, clock_ms)
        self.pump()

    def pump(self):
        parts = [part for part in (self.controller, self.bridge) if part]
        while sum(part.pump() for part in parts):
            pass

    def feed(self, data):
        """What the gateway wrote goes in, and the bridge's answer comes out."""
        answer = self.bridge.feed(data)
        self.pump()
        return answer

    def tell(self, entry):
        """Publish a recorded message."""
        self._broker.connect().publish(Message(entry["topic"], entry["payload"].encode(), entry["retain"]))
        self.pump()

    def listen(self, topic):
        """Returns a function that gives the next payload on that topic."""
        listener = self._broker.connect()
        listener.subscribe(topic)
        return lambda: json.loads(listener.receive(0).payload)

    def payloads(self, leaf):
        return [json.loads(each["payload"]) for each in self.published if each["topic"] == f"wsn3d/hill/{leaf}"]


@pytest.fixture
def old_host(v1):
    """A host on the folder that the release left. Nothing is started yet."""
    with ExitStack() as resources:
        yield Host(v1, v1 / "network", resources)


@pytest.fixture
def new_host(v1, tmp_path):
    """A host with the release's key, but no store and no spool yet."""
    with ExitStack() as resources:
        yield Host(v1, tmp_path, resources)


@pytest.fixture
def parsed():
    """parsed(messages) has their payloads as JSON values, because the spacing and the order of keys mean nothing."""
    return lambda messages: [each | {"payload": json.loads(each["payload"])} for each in messages]
