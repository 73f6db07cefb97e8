"""Who can update a board, and what bridges and `status` make of an update."""

import copy
from hashlib import sha256

import pytest

from node_firmware import offers
from node_firmware.frames import Key
from sink_controller.flashing.bundles import make_update
from sink_controller.flashing.keys import board_key
from sink_controller.site import snapshot
from wsn3d.report.folder import Folder
from wsn3d.report.status import status_of
from wsn3d.sites import site_of

PLAN = {"k": "all", "sync_rounds": 2}


@pytest.fixture
def rig(make_rig):
    rig = make_rig(plan=PLAN)
    rig.run_to_round(2)
    return rig


def with_sensor(rig, name, **keys):
    return copy.deepcopy(rig.tables) | {"sensors": [{"name": name, "pin": 34, **keys}]}


def update(rig, number, name, key=None, only=None, **keys):
    site = site_of(with_sensor(rig, name, **keys))
    return make_update(site.scenario, site.batteries_j, key or rig.field.update_key, number, None, only)


def send(rig, payload, rounds=6):
    rig.publish("update", payload.to_bytes(), retain=True)
    rig.run_to_round(rig.round + rounds)


def names(rig, node="c"):
    return list(rig.payloads(f"node/{node}/reading")[-1]["values"])


def states(rig):
    return {name: node.holding.state for name, node in rig.store.nodes().items()}


def status(rig):
    snapshot.save_site(rig.site, rig.folder)
    rig.store.mark_emulated()
    rig.store.commit()
    return status_of(Folder(rig.folder))


def alerts(rig):
    return {alert["kind"]: alert["ids"] for alert in status(rig)["alerts"]}


def test_a_running_bridge_names_and_calibrates_the_new_values(rig):
    send(rig, update(rig, 1, "soil", calibration=[[0, 7], [5000, 7]]))
    assert rig.payloads("node/c/reading")[-1]["values"] == {"soil": 7}
    assert rig.payloads("sink/east/update") == [{"v": 1, "number": 1}]
    assert rig.events().count(("update", "c")) == 1
    rig.assert_whole(0, rig.round - 1)


def test_the_network_key_installs_nothing(rig):
    send(rig, update(rig, 1, "evil", key=rig.field.key))
    assert states(rig) == dict.fromkeys("abcd", "refused")
    assert names(rig) == ["value"]
    assert alerts(rig)["update-failed"] == list("abcd")


def test_the_key_of_an_opened_board_installs_nothing_on_another(rig):
    forged = update(rig, 1, "evil", key=bytes(32))
    stolen, digest = Key(board_key(rig.field.update_key, "a")), sha256(forged.bundles["node"]).digest()
    for target in forged.boards.values():
        target.tag = stolen.tag(offers.signed_message(1, target.recipe_at, target.recipe_bytes, digest)).hex()
    send(rig, forged)
    assert {node: names(rig, node) for node in "ab"} == {"a": ["evil"], "b": ["value"]}


def test_a_changed_bundle_is_refused_under_a_true_tag(rig):
    changed = update(rig, 1, "soil")
    changed.bundles["node"] = changed.bundles["node"].replace(b'"pin":34', b'"pin":35')
    send(rig, changed)
    assert states(rig) == dict.fromkeys("abcd", "refused")


def test_an_old_update_cannot_be_replayed_with_its_number_or_a_new_one(rig, monkeypatch):
    old = update(rig, 1, "old")
    send(rig, old)
    send(rig, update(rig, 2, "new"))
    monkeypatch.setattr(type(old), "changes", lambda self, name, _: name in "abcd")  # a bridge that offers anything
    send(rig, old)
    assert names(rig) == ["new"]
    send(rig, old.model_copy(update={"number": 3}))
    assert (names(rig), states(rig)["c"]) == (["new"], "refused")


def test_a_forged_high_number_does_not_block_later_updates(rig):
    send(rig, update(rig, 2**32 - 1, "evil", key=bytes(32)))
    send(rig, update(rig, 1, "soil"))
    assert names(rig) == ["soil"]


def test_an_update_outlasts_a_bridge_and_a_broker_that_forgets(rig):
    rig.publish("update", update(rig, 1, "soil").to_bytes())
    rig.start_bridge()
    rig.run_to_round(rig.round + 4)
    assert names(rig) == ["soil"]


def test_a_node_that_was_away_gets_it_when_it_is_back(rig):
    rig.fleet["d"].power_off()
    send(rig, update(rig, 1, "soil"), rounds=10)
    assert not rig.bridge.protocol.rollout.nodes_waiting()
    rig.fleet["d"].power_on()
    rig.run_to_round(rig.round + 10)
    assert names(rig, "d") == ["soil"]


def test_status_names_the_boards_that_are_behind_until_they_are_not(rig):
    assert not [node for node in status(rig)["nodes"] if node["holds"]["behind"]]
    rig.tables = with_sensor(rig, "soil")
    rig.start_controller()
    assert alerts(rig)["settings-behind"] == list("abcd")
    send(rig, update(rig, 1, "soil", only=["b"]), rounds=2)
    assert (alerts(rig)["update-under-way"], alerts(rig)["settings-behind"]) == (["b"], list("acd"))
    send(rig, update(rig, 2, "soil"))
    assert not alerts(rig).keys() & {"settings-behind", "update-under-way"}


@pytest.mark.parametrize(
    "payload",
    [
        b"{",
        {"number": 1, "bundles": {"node": "not base64!"}},
        {"number": 1, "boards": {"a": {"role": "node", "settings": "0" * 8, "recipe_at": 0, "recipe_bytes": 9}}},
    ],
)
def test_a_malformed_update_is_dropped(rig, payload):
    rig.publish("update", payload)
    rig.run_to_round(rig.round + 2)
    assert rig.controller.dropped["messages"] == 1
    rig.assert_whole(0, rig.round - 1)
