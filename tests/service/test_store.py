import sqlite3
from contextlib import closing

import pytest

from sink_controller.errors import InputError
from sink_controller.flashing.provision import network_key
from sink_controller.messaging.payloads import Batch, Reading
from sink_controller.service.state import LinkState
from sink_controller.service.store import Store
from sink_controller.service.store_schema import STORE_FILE


def test_a_reading_that_comes_by_two_sinks_is_counted_once(tmp_path):
    name = "x'); DROP TABLE readings; --"
    batch = Batch(number=1, time_ms=5, readings=[Reading(node=name, remaining_j=1, values={"soil": None})])
    with closing(Store.open(tmp_path)) as store:
        store.add_batch("east", batch, 3)
        store.add_batch("west", batch, 3)
        store.commit()
    with closing(Store.read(tmp_path)) as store:
        assert list(store.readings_by_round()) == [(3, "east", 1), (3, "west", 0)]
        assert store.database.execute("SELECT * FROM readings").fetchall() == [(3, name, "east", 5, '{"soil":null}')]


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
