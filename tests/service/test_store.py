import sqlite3
from contextlib import closing

import pytest

from sink_controller.errors import InputError
from sink_controller.flashing.keys import network_key
from sink_controller.messaging.calendar import Calendar, Era
from sink_controller.messaging.payloads import Batch, Reading
from sink_controller.service.state import LinkState
from sink_controller.service.store import Store
from sink_controller.service.store_schema import SCHEMA, STORE_FILE


def add(store, sink, number, *readings):
    """Each reading is a node, its own round and its value. Round n starts at minute n."""
    dated = [Reading(node=node, remaining_j=1, values={"soil": soil}, time_s=60 * own) for node, own, soil in readings]
    batch = Batch(number=number, time_ms=60_000 * number, readings=dated)
    era = Era(first_round=0, time_ms=0, round_ms=60_000, sync_rounds=5)
    batch.date_readings(Calendar(join_round_ms=60_000, eras=(era,)))
    store.add_batch(sink, batch, number)


def test_only_readings_that_are_on_time_and_hold_a_value_count_towards_k():
    with closing(Store.open(None)) as store:
        add(store, "east", 1, ("a", 1, 7), ("b", 1, None), ("c", 2, 7), ("d", 2, None), ("a", 99, 7))
        add(store, "east", 2, ("a", 2, 7), ("a", 1, 7), ("c", 1, 7), ("c", 2, 7))
        add(store, "east", 3, ("c", 1, 7), ("b", 2, 7))
        assert list(store.readings_by_round()) == [(1, "east", 1), (2, "east", 2), (3, "east", 0)]
        assert [store.reading_counts(end) for end in (1, 2, 3, 100)] == [(0, 0), (3, 2), (7, 5), (7, 5)]
        assert store.reading(1, "c") == (60_000, {"soil": 7})


def test_a_reading_is_on_time_even_if_another_sinks_later_batch_overtakes_it():
    with closing(Store.open(None)) as store:
        add(store, "west", 5, ("a", 1, 7))
        assert store.reading_counts(9) == (1, 0)
        add(store, "east", 1, ("a", 1, 7))
        assert store.reading_counts(9) == (1, 1)
        assert list(store.readings_by_round()) == [(1, "east", 1), (5, "west", 0)]


def test_a_store_of_the_first_release_is_counted_and_takes_late_readings(tmp_path):
    with closing(sqlite3.connect(tmp_path / STORE_FILE)) as database:
        rows = "INSERT INTO readings VALUES (1, 'a', 'east', 60000, '{}'), (2, 'a', 'east', 120000, '{}');"
        database.executescript(f"{SCHEMA} {rows} PRAGMA user_version = 1")
    with closing(Store.read(tmp_path)) as store:
        assert store.reading_counts(2) == (1, 1)
    with closing(Store.open(tmp_path)) as store:
        add(store, "east", 3, ("a", 3, 7), ("b", 1, 7))
        assert store.reading_counts(4) == (4, 3)


def test_a_reading_that_comes_by_two_sinks_is_counted_once(tmp_path):
    name = "x'); DROP TABLE readings; --"
    batch = Batch(number=1, time_ms=5, readings=[Reading(node=name, remaining_j=1, values={"soil": 7})])
    with closing(Store.open(tmp_path)) as store:
        store.add_batch("east", batch, 3)
        store.add_batch("west", batch, 3)
        store.commit()
    with closing(Store.read(tmp_path)) as store:
        assert list(store.readings_by_round()) == [(3, "east", 1), (3, "west", 0)]
        assert store.database.execute("SELECT * FROM readings").fetchall() == [(3, name, "east", 5, '{"soil":7.0}')]


@pytest.mark.parametrize(
    ("script", "cause"),
    [("PRAGMA user_version = 2", "newer wsn3d"), ("CREATE TABLE theirs (a)", "not written by wsn3d")],
)
def test_a_store_of_another_kind_is_refused_and_left_as_it_was(tmp_path, script, cause):
    with closing(sqlite3.connect(tmp_path / STORE_FILE)) as database:
        database.executescript(script)
    before = (tmp_path / STORE_FILE).read_bytes()
    with pytest.raises(InputError, match=cause):
        Store.open(tmp_path)
    assert (tmp_path / STORE_FILE).read_bytes() == before


def test_a_damaged_store_names_its_cure(tmp_path):
    (tmp_path / STORE_FILE).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="backup"):
        Store.open(tmp_path)


def test_the_key_is_made_once_for_its_owner_alone_and_a_damaged_one_is_not_replaced(tmp_path):
    key = network_key(tmp_path, create=True)
    path = tmp_path / "network.key"
    assert network_key(tmp_path, create=True) == key
    assert path.stat().st_mode & 0o077 == 0
    path.write_text(path.read_text()[:-9])
    with pytest.raises(InputError, match="not a wsn3d key"):
        network_key(tmp_path, create=True)


def test_a_finished_store_is_read_without_writing_beside_it(tmp_path, monkeypatch):
    with closing(Store.open(tmp_path)) as store:
        store.put_fact("name", "yard")
        store.commit()
    monkeypatch.setattr("os.access", lambda *_: False)  # root may write anywhere
    with closing(Store.read(tmp_path)) as store:
        assert store.fact("name") == "yard"
        assert [path.name for path in tmp_path.iterdir()] == [STORE_FILE]


def test_the_reader_ignores_fields_and_keeps_kinds_that_a_later_release_has_added():
    with closing(Store.open(None)) as store:
        store.database.execute("""INSERT INTO links VALUES ('a', 'b', '{"tries": 3, "etx": 1.5}')""")
        store.database.execute("INSERT INTO events VALUES (5, NULL, 'updated', 'a', 'has new firmware')")
        assert store.links() == {("a", "b"): LinkState(tries=3)}
        assert [event.kind for event in store.latest_events(1)] == ["updated"]


@pytest.mark.parametrize(("state", "cause"), [("{", "node a is not JSON"), ('{"place": []}', "node a: energy_j")])
def test_the_reader_names_a_value_that_it_cannot_decode(state, cause):
    with closing(Store.open(None)) as store:
        store.database.execute("INSERT INTO nodes VALUES ('a', ?)", (state,))
        with pytest.raises(InputError, match=cause):
            store.nodes()
