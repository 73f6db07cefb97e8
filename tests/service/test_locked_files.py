"""A store or a spool that another program has locked is waited for."""

import signal
import sqlite3
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from sink_controller import database
from sink_controller.bridge import loop
from sink_controller.bridge.spool import Spool
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.payloads import Answer, Batch, ControllerStatus, Reading, parse
from sink_controller.messaging.transport import Message
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller
from sink_controller.service.store import Store
from sink_controller.service.store_reader import StoreReader
from sink_controller.service.store_schema import STORE_FILE
from wsn3d.sites import site_of

TABLES = {"name": "hill", "nodes": {"positions": {"a": (80, 0)}}, "sinks": [{"id": "east", "x": 0, "y": 0}]}
BATCH = Batch(number=1, time_ms=60_000, sent_ms=60_000, readings=[Reading(node="a", remaining_j=0.5, values={})])


@pytest.fixture
def lock(monkeypatch):
    """lock(path, held_s) locks a file for that long, by a clock on which each try takes a second."""
    with ExitStack() as stack:

        def hold(path, held_s, script="BEGIN EXCLUSIVE", at_end=None):
            other, clock = stack.enter_context(closing(sqlite3.connect(path))), SimpleNamespace(now_s=0)
            other.executescript(script)

            def sleep(_):
                clock.now_s += 1
                assert clock.now_s < held_s + 5, "it is still waiting"
                if clock.now_s == held_s:
                    (at_end or other.close)()

            monkeypatch.setattr(database, "time", SimpleNamespace(monotonic=lambda: clock.now_s, sleep=sleep))

        yield hold


@pytest.fixture
def running(tmp_path):
    broker = MemoryBroker()
    with closing(Store.open(tmp_path, durable=False)) as store:
        controller = Controller(site_of(TABLES), resolve("lifetime"), store, broker.connect())
        while controller.pump():
            pass
        user = broker.connect()
        user.subscribe("wsn3d/hill/sink/east/ack")
        yield controller, store, user


def test_a_controller_waits_says_so_once_and_loses_nothing(running, lock, tmp_path, caplog):
    controller, store, user = running
    lock(tmp_path / STORE_FILE, 600)
    user.publish(Message("wsn3d/hill/sink/east/batch", BATCH.to_bytes()))
    controller.pump()
    assert parse(Answer, user.receive(0).payload).number == 1
    assert list(store.latest_energies(0, 0)) == [("a", 0, 0.5)]
    waiting, free = caplog.messages
    assert "store.sqlite is locked by another program" in waiting
    assert free.endswith("is free again, after 600 s")


def test_a_waiting_controller_stops_at_ctrl_c_and_leaves_the_batch_unanswered(running, lock, tmp_path, caplog):
    controller, store, user = running
    lock(tmp_path / STORE_FILE, 20, at_end=lambda: signal.default_int_handler(signal.SIGINT, None))
    for payload in (b"junk", BATCH.to_bytes()):
        user.publish(Message("wsn3d/hill/sink/east/batch", payload))
    controller.pump()
    with pytest.raises(KeyboardInterrupt):
        controller.pump()
    controller.stop()
    assert "counts of what was dropped are not saved" in caplog.text
    assert user.receive(0) is None
    assert not store.has_batch("east", BATCH)
    user.subscribe("wsn3d/hill/status")
    assert parse(ControllerStatus, user.receive(0).payload).state == "stopped"


@pytest.mark.parametrize("opener", [Store.open, StoreReader.read])
def test_a_store_that_is_locked_against_readers_opens_when_it_is_free(lock, tmp_path, opener):
    Store.open(tmp_path).close()
    lock(tmp_path / STORE_FILE, 60, "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
    with closing(opener(tmp_path)) as store:
        assert store.name() is None


def test_a_spool_waits_at_each_write(lock, tmp_path):
    path, batch = tmp_path / "spool.sqlite", BATCH.model_copy()
    lock(path, 60)
    with closing(Spool(path)) as spool:
        lock(path, 60)
        assert spool.add(batch)
        lock(path, 60)
        spool.note_copied(1)
        assert spool.waiting(0, 1, 9) == [batch]
        lock(path, 60)
        spool.settle(1, refused=False)
        assert spool.count() == 0


def test_a_bridge_that_has_waited_does_not_blame_the_gateways_cable(monkeypatch):
    clock, said = SimpleNamespace(now_s=0), []

    def pump():
        if clock.now_s:
            raise KeyboardInterrupt
        clock.now_s = 600

    monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    protocol = SimpleNamespace(status=ControllerStatus(state="running", run="r"), has_met_gateway=True)
    bridge = SimpleNamespace(sink_id="east", protocol=protocol, pump=pump, feed=bytes, resend=lambda: None)
    with pytest.raises(KeyboardInterrupt):
        loop.run_bridge(bridge, SimpleNamespace(name="COM3", read=lambda _: b"line", write=len), 60, said.append)
    assert said == ["The gateway east is talking."]
