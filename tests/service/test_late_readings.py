"""The real bridge and controller, with the test in the gateway's place."""

import json
import struct
from binascii import crc32
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from node_firmware import lines, records, timing
from node_firmware.frames import Key, address_of
from sink_controller.bridge.bridge import Bridge
from sink_controller.bridge.spool import Spool
from sink_controller.messaging.calendar import iso_time
from sink_controller.messaging.memory import MemoryBroker
from sink_controller.planning.strategies import resolve
from sink_controller.service.controller import Controller
from sink_controller.service.holes import MAX_FUTILE_REQUESTS
from sink_controller.service.store import Store
from sink_controller.site import quantities
from sink_controller.site.snapshot import save_site
from sink_controller.site.tables import PlanTable
from wsn3d.report.folder import Folder
from wsn3d.report.status import status_of

KEY, SINK = bytes(32), address_of("S")


class Host:
    """Each node does at once what its published schedule says, and syncs fall in rounds 9, 19 and so on."""

    def __init__(self, site, folder, stack):
        save_site(site, folder)
        self._site, self._folder, self._broker = site, folder, MemoryBroker()
        self.store = stack.enter_context(closing(Store.open(folder, durable=False)))
        self.store.mark_emulated()
        self._now_ms, self.logs = 1_777_000_020_000, {name: [] for name in "abc"}
        self._checks = dict.fromkeys("abc", b"")
        self.failed, self.old = "", ""
        self.start_controller()
        spool = stack.enter_context(closing(Spool(None)))
        self.bridge = Bridge(site.scenario, "S", KEY, self._broker.connect(), spool, lambda: self._now_ms)
        self._user = self._broker.connect()
        self._user.subscribe("wsn3d/+/node/a/reading", "wsn3d/+/node/a/energy")
        self._pump()
        self.run_to(0)

    def start_controller(self):
        self.controller = Controller(self._site, resolve("lifetime"), self.store, self._broker.connect())

    def make_relays(self, names):
        self._site = replace(self._site, can_sense=np.array([name not in names for name in self._site.node_ids]))
        self.start_controller()

    def _pump(self):
        while self.controller.pump() | self.bridge.pump():
            pass

    def _ask(self, kind, body):
        return lines.decode(self.bridge.feed(lines.encode(kind, 1, body)))[2]

    def run_to(self, end, silent="", dropped="", again=(), is_off=False):
        """`silent` nodes are out of touch, `dropped` ones lose their readings, and `again` are records to add."""
        while (now := self.controller.calendar.round_at(self._now_ms)).number < end:
            fresh = {name: self._sense(name, now) for name in "abc" if self.senses(name, now.number)}
            if not is_off:
                self._round(now, silent, [fresh[name] for name in fresh if name not in silent + dropped] + list(again))
            self._now_ms = now.end_ms

    def senses(self, name, number):
        schedule = self.store.schedules().get(name)
        duties = [duty for duty in (schedule.plans if schedule else []) if duty.first_round <= number]
        return bool(duties) and duties[-1].sense

    def _newest_s(self, name):
        return records.time_of(self.logs[name][-1]) if self.logs[name] else 0

    def _sense(self, name, now):
        [[code]] = quantities.codes_of(self._site.scenario.sensors, name)
        values = [(code, None if name in self.failed else 1000)]
        energy_uj = 10**9 - now.number
        self.logs[name].append(
            records.reading(address_of(name), now.start_ms // 1000, self._newest_s(name), energy_uj, values)
        )
        return self.logs[name][-1]

    def _round(self, now, silent, held):
        self._now_ms = now.start_ms + now.length_ms // 2 - 100
        response = self._ask(lines.GET_SYNC, lines.sync_request(SINK, Key(KEY).fingerprint()))
        self.schedules_follow = bool(timing.SyncLayout(response[lines.TIMES_BYTES :]).flags & timing.SCHEDULES_FOLLOW)
        present = [name for name in "abc" if name not in silent]
        if now.to_sync == 0:
            self._sync(present)
        held += [records.make(records.HEARD, address_of(name)) for name in present]
        for record in [*held, records.log(SINK, 0, 0), records.round_end(SINK, now.start_ms, now.to_sync == 0, 0, 0)]:
            self._ask(lines.PUT_RECORDS, record)
        self._pump()
        self.bridge.resend()  # A batch after a long silence counts only when it is sent again.
        self._pump()

    def _sync(self, present):
        for name in present:
            report = records.Report()
            report.energy_uj, report.parent, report.level, report.heard_all = 10**9, SINK, 1, False
            report.schedule_check = crc32(self._checks[name])
            log = b"" if name in self.old else records.log(address_of(name), 0, self._newest_s(name))
            self._ask(lines.PUT_RECORDS, report.to_record(address_of(name)) + log)
        down = []
        while record := self._ask(lines.GET_FRAGMENT, lines.fragment_request(len(down))):
            down.append(record)
        self.requests, self.scheduled = {}, set()
        for name in "abc":
            own = [record for record in down if records.node_of(record) == address_of(name)]
            if data := records.join_fragments([each for each in own if records.kind_of(each) == records.FRAGMENT]):
                self._checks[name] = data
                self.scheduled.add(name)
            for record in own:
                if records.kind_of(record) == records.REQUEST:
                    ranges = list(struct.iter_unpack(">II", records.parse_request(record)[1]))
                    rounds = range(len(self.logs[name]))
                    times_s = map(records.time_of, self.logs[name])
                    asked = [
                        n for n, at_s in zip(rounds, times_s, strict=True) if any(a < at_s <= b for a, b in ranges)
                    ]
                    self.requests[name] = asked

    def published(self, leaf):
        messages = iter(lambda: self._user.receive(0), None)
        return [(message.qos, json.loads(message.payload)) for message in messages if message.topic.endswith(leaf)]

    def alerts(self):
        return {alert["kind"]: alert["ids"] for alert in status_of(Folder(self._folder))["alerts"]}

    def node_status(self, name):
        return next(node for node in status_of(Folder(self._folder))["nodes"] if node["id"] == name)


@pytest.fixture
def make_host(diamond, tmp_path):
    with ExitStack() as stack:
        yield lambda k="all", **plan: Host(diamond(battery_j=1000, k=k, **plan), tmp_path, stack)


def test_a_hole_is_asked_for_until_it_is_filled_and_then_nothing_travels(make_host):
    host = make_host()
    host.run_to(3)
    host.run_to(5, dropped="c")
    host.run_to(7)
    assert (host.node_status("c")["readings_awaited"], host.alerts()) == (2, {"readings-awaited": ["c"]})
    host.run_to(10)
    assert host.requests == {"c": [3, 4]}
    host.run_to(11, again=[host.logs["c"][3]])
    host.run_to(20)
    assert (host.requests, host.scheduled) == ({"c": [4]}, set())
    host.run_to(21, again=[host.logs["c"][4]])
    host.run_to(30)
    assert (host.requests, host.scheduled, host.schedules_follow, host.alerts()) == ({}, set(), False, {})
    assert host.store.reading_counts(30) == (90, 88)


def test_holes_outlive_the_controller(make_host):
    host = make_host()
    host.run_to(2, dropped="c")
    host.run_to(4)
    host.start_controller()
    host.run_to(10)
    assert host.requests == {"c": [0, 1]}


@pytest.mark.parametrize(("dropped", "is_given_up"), [("", True), ("c", False)])
def test_a_relay_that_no_longer_senses_is_asked_in_vain_only_if_readings_come_through(make_host, dropped, is_given_up):
    host = make_host()
    host.run_to(2, dropped="ab")
    host.run_to(4)
    host.make_relays("ab")
    host.run_to(20)
    asked = set(host.requests)
    assert asked
    host.run_to(20 + 10 * (2 * MAX_FUTILE_REQUESTS + 2), dropped=dropped)
    assert any(host.node_status(name)["readings_awaited"] == 0 for name in asked) == is_given_up


def test_a_late_reading_is_published_once_under_its_own_round_and_says_nothing_of_now(make_host):
    host = make_host()
    host.run_to(2, dropped="a")
    host.run_to(3)
    host.published("")
    before = host.controller.fleet.nodes["a"].heard_ms
    earlier_run = records.reading(address_of("a"), 1_700_000_000, 0, 5, [])
    host.run_to(5, silent="a", again=[host.logs["a"][1], earlier_run])
    ((qos, fields),) = host.published("")
    assert (qos, fields["round"], fields["late"]) == (1, 1, True)
    assert fields["time"] == iso_time(host.controller.calendar.start_ms(1))
    node = host.controller.fleet.nodes["a"]
    assert (node.heard_ms, node.last_sensed, node.energy_round) == (before, 2, 2)


def test_an_outage_is_asked_for_in_the_first_sync_though_no_node_has_been_heard(make_host):
    host = make_host()
    host.run_to(2)
    host.run_to(108, is_off=True)
    host.run_to(109, silent="abc")
    host.run_to(110, dropped="abc")
    assert host.requests == {name: list(range(2, 110)) for name in "abc"}
    shares = [schedule.request.per_round for schedule in host.store.schedules().values()]
    assert sum(shares) == timing.late_bytes(60_000) // len(host.logs["a"][0])


def test_a_dead_node_is_told_to_log_and_its_holes_keep_nobody_awake(make_host):
    host = make_host()
    host.run_to(2, dropped="c")
    host.run_to(3)
    host.run_to(60, silent="c")
    (duty,) = host.store.schedules()["c"].plans
    assert (duty.sense, duty.send, host.schedules_follow) == (True, [], False)
    assert host.alerts() == {"node-silent": ["c"]}


def test_advertising_starts_anew_when_a_sink_is_back(make_host):
    host = make_host(round_s=3600)
    host.run_to(100, silent="c")
    assert not host.store.schedules()["a"].call
    host.run_to(120, is_off=True)
    host.run_to(130, silent="c")
    assert host.store.schedules()["a"].call


def test_status_names_a_living_node_whose_readings_do_not_come(make_host):
    host = make_host()
    host.run_to(2)
    host.run_to(4, dropped="b")
    assert host.alerts() == {}
    host.run_to(5, dropped="b")
    assert host.alerts() == {"node-undelivered": ["b"]}


def test_a_board_that_sends_no_log_record_is_named_for_flashing(make_host):
    host = make_host(k=1)
    assert not host.controller.fleet.has_release_boards
    host.old = "c"
    host.run_to(10)
    assert host.alerts() == {}
    host.run_to(20)
    assert (host.controller.fleet.has_release_boards, host.alerts()) == (True, {"firmware-old": ["c"]})


def test_a_fleet_keeps_the_releases_period_for_as_long_as_it_has_such_a_board(make_host, monkeypatch):
    monkeypatch.setattr(PlanTable, "release_sync_rounds", 5, raising=False)
    host = make_host(k=1)
    host.old = "c"
    host.run_to(30, dropped="c")
    host.old = ""
    host.run_to(60)
    assert [era.sync_rounds for era in host.controller.calendar.eras] == [10, 5, 10]


def test_a_failed_sensor_is_put_on_trial_now_and_then_with_a_spare(make_host):
    host = make_host()
    host.failed, fleet = "a", host.controller.fleet
    host.run_to(1)
    assert (fleet.failed_sensors(), fleet.spares("S")) == ({"a"}, 0)
    assert list(host.store.readings_by_round()) == [(0, "S", 2)]
    host.run_to(81, dropped="a")
    assert (fleet.failed_sensors(), fleet.spares("S")) == (set(), 1)
    host.run_to(91, dropped="a")
    assert fleet.failed_sensors() == {"a"}
    host.failed = ""
    host.run_to(92)
    assert fleet.failed_sensors() == set()


def test_the_planner_picks_another_node_for_one_that_gives_only_nulls(make_host):
    host = make_host(k=2)
    host.failed = next(name for name in "abc" if host.senses(name, 0))
    host.run_to(10)
    assert {name for name in "abc" for number in range(10, 40) if host.senses(name, number)} == set("abc") - {
        host.failed
    }


def test_a_step_of_the_hosts_clock_is_an_event_and_its_lag_an_alert(make_host):
    host = make_host()
    news = iter([(-2000, -1900), (0, -900)])
    host.bridge._clock_news = lambda: next(news)
    host.run_to(1)
    assert [event.text for event in host.store.latest_events(1)] == ["the clock of S's host has stepped back by 2.0 s"]
    assert host.alerts() == {"clock-lag": ["S"]}
    host.run_to(2)
    assert host.alerts() == {}
