"""The round loop. It reads no clock: it reacts to batches, and knows the time only from them.

| stage | on each batch | it ends when |
| --- | --- | --- |
| gathering | every round has a sync | all reachable nodes have joined, or no more come |
| confirming | the first schedules are on their way | all have confirmed or a few syncs pass; round 0 is named |
| running | in the round before each sync, the plans are extended | never |

A batch and all that follows from it are committed together; then schedules are published, then the answer.
So the controller may be killed at any moment.
"""

import logging
import secrets
from collections import Counter
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from node_firmware.frames import address_of

from ..messaging.calendar import Calendar, Round, iso_time
from ..messaging.payloads import Answer, Batch, BatteryChange, ControllerStatus, parse
from ..messaging.topics import Topics
from ..messaging.transport import Message, Transport
from ..planning.pricing import tree_of
from ..planning.strategies import Strategy
from ..site.site import Site
from . import announce, dispatch, intake, preflight
from .events import Event, EventKind
from .fleet_state import FleetState
from .forecast import Forecast
from .link_estimator import LinkEstimator
from .replanning import Replanner
from .state import Progress, Stage
from .store import Store
from .timeline import Timeline

_QUIET_SYNCS = 6  # without a newcomer, before the rest are given up on
_EMPTY_SYNCS = 25  # nodes that joined a bridge before there was a controller come to every twentieth sync only
_CONFIRMING_SYNCS = 6
_NOTICE_ROUNDS = 2  # so that every bridge holds a new calendar before the one sync that announces it
_KEPT_ROUNDS = 200  # of past plans, in memory

log = logging.getLogger(__name__)


def run_id(store: Store) -> str:
    """Made on first asking, so that the last will can name it before the controller connects."""
    if (status := store.fact("status")) is not None:
        return str(status["run"])
    store.put_fact("status", {"run": (run := secrets.token_hex(6))})
    store.commit()
    return run


def last_will(site: Site, store: Store) -> Message:
    return Message(
        Topics(site.scenario.name).status, ControllerStatus(state="offline", run=run_id(store)).to_bytes(), True
    )


class Controller:
    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        store: Store,
        transport: Transport,
        install: bool = False,
    ) -> None:
        self._site, self._store, self._transport = site, store, transport
        self._topics = Topics(site.scenario.name)
        self.on_event: Callable[[Event], None] | None = None
        self.progress = Progress(**store.fact("progress", {}))
        self.dropped: Counter[str] = Counter(store.fact("dropped", {}))
        self.fleet = FleetState(
            site, store.nodes(), LinkEstimator(site, store.links(), store.fact("link_counts", (0, 0)))
        )
        for sink, state in self.fleet.sinks.items():
            state.heard_ms = store.fact("sinks", {}).get(sink)
        self._replanner = Replanner(strategy, site.battery_j)
        self._schedules = store.schedules()
        self._by_address = {f"#{address_of(name).hex()}": name for name in site.ids} | {n: n for n in site.ids}
        join_ms = preflight.join_round_ms(site)
        self._pace = (join_ms, 1) if install else (preflight.round_ms_of(site), site.scenario.plan.sync_rounds)
        tree = tree_of(site)
        self._expected = list(compress(site.node_ids, site.reachable))

        run, kept = run_id(store), store.fact("status")
        self.status = ControllerStatus.model_validate(
            {"state": "joining", "calendar": {"join_round_ms": join_ms}} | kept
        )
        shapes = dict(zip(site.sink_ids, tree.shapes, strict=True))
        self._set_status(run=run, nodes=list(site.node_ids), shapes=shapes)
        if set(site.node_ids) - set(self.progress.roster):
            self.progress.newcomer_ms = None
        self.progress.roster = list(site.node_ids)
        self.timeline = Timeline(list(store.entries(self.last_round - _KEPT_ROUNDS)))
        store.put_fact("name", site.scenario.name)
        self._untold = set(site.sink_ids)  # whose answers have yet to name the latest schedules
        self._leaps = intake.Leaps()
        self._complaint = ""
        self._will = last_will(site, store).payload
        self._commit()

        topics = self._topics
        transport.subscribe(topics.every("sink", "batch"), topics.every("node", "battery"), topics.status)
        self._connections = transport.connections
        self._publish_all()

    @property
    def calendar(self) -> Calendar:
        assert self.status.calendar
        return self.status.calendar

    @property
    def last_round(self) -> int:
        """The latest that a batch has come for; negative before round 0."""
        return max(self.calendar.round_at(self.progress.latest_ms).number, -1)

    def believed_j(self) -> dict[str, float]:
        """After the last round."""
        forecast = Forecast(self._site, self.fleet, self.timeline, self.last_round + 1, self._pace[0])
        return dict(zip(self._site.node_ids, forecast.now.energy_j.tolist(), strict=True))

    def pump(self, timeout_s: float = 0) -> bool:
        """Handle one message, if one comes in time."""
        if self._connections != self._transport.connections:
            self._connections = self._transport.connections
            self._publish_all()  # a broker that restarted has forgotten what was retained
        message = self._transport.receive(timeout_s)
        if message is None:
            return False
        if message.topic == self._topics.status:
            # After a power cut, the broker publishes the last will only when the old connection times out.
            if message.payload == self._will:
                self._publish_status()
            return True
        name, leaf = self._topics.split(message.topic)
        try:
            payload = self._read(name, leaf, message)
        except ValueError as error:
            self.dropped["messages"] += 1
            if str(error) != self._complaint:
                log.warning("dropped a message on %s: %s", message.topic, error)
            self._complaint = str(error)
            return True
        if isinstance(payload, Batch):
            self._take_batch(name, payload)
        elif payload and self.fleet.change_battery(name, payload.change, self.last_round + 1):
            self._record([Event(EventKind.BATTERY, name, "has a fresh battery")])
            self.progress.newcomer_ms = None  # it may be searching, as a new node does
            self._commit()
        return True

    def stop(self) -> None:
        """Say so, by the store: a batch that the stop cut short is undone, and will be sent again."""
        self._store.rollback()
        self._store.put_fact("dropped", self.dropped)
        self._store.commit()
        stopped = ControllerStatus.model_validate(self._store.fact("status") | {"state": "stopped"})
        self._transport.publish(Message(self._topics.status, stopped.to_bytes(), True))

    def _read(self, name: str, leaf: str, message: Message) -> Batch | BatteryChange | None:
        if leaf == "batch":
            batch = parse(Batch, message.payload)
            if message.retain:
                raise ValueError("a batch is never retained")
            if batch.number and name not in self.fleet.sinks:
                raise ValueError("the scenario has no such sink")
            if batch.number and not batch.closing and self._is_ours(batch) and not self._store.has_batch(name, batch):
                # While running, a small leap forward does no harm that winding back does not undo.
                leeway = self._pace[1] if self.progress.stage == Stage.RUNNING else 1
                if self._leaps.goes_back(batch, self.calendar, self.progress.latest_ms, leeway):
                    self._wind_back(batch.time_ms)
            return intake.tidied(batch, self._by_address)
        change = parse(BatteryChange, message.payload) if message.payload else None
        if change and change.run == self.status.run and name in self.fleet.nodes:
            return change
        if change and not message.retain:
            raise ValueError("it names another run, or no node of the scenario")
        return None

    def _is_ours(self, batch: Batch) -> bool:
        runs = (self.status.run,) if batch.closing else (None, self.status.run)
        return batch.run in runs and intake.is_possible(batch, self.calendar)

    def _wind_back(self, time_ms: int) -> None:
        progress, number = self.progress, self.calendar.round_at(time_ms).number
        progress.latest_ms, progress.planned_round = time_ms, min(progress.planned_round, number)
        progress.stage_ms = progress.stage_ms and min(progress.stage_ms, time_ms)
        progress.newcomer_ms = progress.newcomer_ms and min(progress.newcomer_ms, time_ms)
        nodes = {name: intake.wound_back(node, time_ms, number) for name, node in self.fleet.nodes.items()}
        self.fleet = FleetState(self._site, nodes, self.fleet.links)
        for state in self.fleet.sinks.values():
            state.heard_ms = time_ms
        self.timeline = Timeline(list(self._store.entries(number - _KEPT_ROUNDS)))
        self._record(
            [Event(EventKind.CLOCK, "", f"the time has gone back to {iso_time(time_ms)}: check the bridges' clocks")]
        )

    def _take_batch(self, sink: str, batch: Batch) -> None:
        answer = Answer(run=self.status.run, number=batch.number, time_ms=batch.time_ms)
        latest, progress = self._latest_number(), self.progress
        if not batch.number:  # a hail
            self._publish_status()
        elif not self._is_ours(batch):
            self.dropped["stale_batches" if batch.run not in (None, self.status.run) else "messages"] += 1
            answer.refused = True
            self._publish_status()  # its bridge may have missed that
        elif batch.closing:
            progress.closed = sorted({*progress.closed, sink})
            progress.is_closed = self.fleet.sinks.keys() <= set(progress.closed)
            self._commit()
        elif self._store.has_batch(sink, batch):
            # The answer was lost, or something that it named was.
            self._publish(latest)
            self._untold.add(sink)
        else:
            revision = self.status.revision
            progress.closed, progress.is_closed = [name for name in progress.closed if name != sink], False
            self._learn(sink, batch)
            self._commit()
            newest = self._latest_number()
            if newest != latest or revision != self.status.revision:
                self._publish(newest if newest != latest else newest + 1)
                self._untold, latest = set(self.fleet.sinks), newest
        answer.status = self.status.revision
        if sink in self._untold and batch.number and not answer.refused:
            self._untold.remove(sink)
            answer.schedules = {node: latest for node, held in self._schedules.items() if held.number == latest}
        self._transport.publish(Message(self._topics.sink(sink, "ack"), answer.to_bytes()))

    def _latest_number(self) -> int:
        return max((schedule.number for schedule in self._schedules.values()), default=0)

    def _learn(self, sink: str, batch: Batch) -> None:
        progress, now = self.progress, self.calendar.round_at(batch.time_ms)
        self._store.add_batch(sink, batch, now.number)
        self.dropped.update(batch.dropped)
        events = self.fleet.take_batch(sink, batch, now.number, self.timeline.at(now.number))
        # A batch from a backlog is stored and learned from, but only the present is planned for.
        is_fresh = batch.time_ms >= progress.latest_ms and intake.is_prompt(batch, now)
        progress.latest_ms = max(progress.latest_ms, batch.time_ms)
        if progress.newcomer_ms is None or any(event.kind is EventKind.JOINED for event in events):
            progress.newcomer_ms = progress.latest_ms
        self._record(events)
        if not is_fresh:
            return
        if progress.stage == Stage.RUNNING:
            self._keep_pace(now)
            coming = self.calendar.round_at(now.end_ms)
            if coming.to_sync == 0 and coming.number + 1 > max(progress.planned_round, 0):
                self._plan(coming.number + 1, self.calendar.round_at(coming.end_ms))
        else:
            self._join(now)

    def _join(self, now: Round) -> None:
        progress, nodes = self.progress, self.fleet.nodes
        progress.stage_ms = progress.stage_ms or now.start_ms
        joined = [name for name, node in nodes.items() if node.health != "absent"]
        if progress.stage == Stage.GATHERING:
            quiet = (now.start_ms - max(progress.stage_ms, progress.newcomer_ms or 0)) // now.length_ms
            is_whole = set(self._expected) <= set(joined) and all(self.fleet.live_sinks(now.length_ms))
            if is_whole or quiet >= (_QUIET_SYNCS if joined else _EMPTY_SYNCS):
                self._plan(0, Round(0, 0, *self._pace, to_sync=self._pace[1] - 1))
                progress.stage, progress.stage_ms = Stage.CONFIRMING, now.start_ms
            return
        is_confirmed = all(
            name in self._schedules and nodes[name].schedule == self._schedules[name].number for name in joined
        )
        if is_confirmed or now.start_ms - progress.stage_ms >= _CONFIRMING_SYNCS * now.length_ms:
            calendar = self.calendar.changed(now.start_ms + _NOTICE_ROUNDS * now.length_ms, *self._pace)
            progress.stage = Stage.RUNNING
            state = "short" if self.status.message else "running"
            self._set_status(state=state, calendar=calendar, round_0_time=iso_time(calendar.start_ms(0)))

    def _keep_pace(self, now: Round) -> None:
        """After a restart with another `round_s` or `sync_rounds`, or in or out of install mode."""
        era = self.calendar.eras[-1]
        if (era.round_ms, era.sync_rounds) != self._pace and now.start_ms >= era.time_ms:
            calendar = self.calendar.changed(now.start_ms + _NOTICE_ROUNDS * now.length_ms, *self._pace)
            self._set_status(calendar=calendar)
            first_round, (round_ms, sync_rounds) = calendar.eras[-1].first_round, self._pace
            text = f"from round {first_round}, rounds last {round_ms / 1000:g} s, with a sync in every {sync_rounds}"
            self._record([Event(EventKind.CALENDAR, "", text)])

    def _plan(self, first_round: int, pace: Round) -> None:
        site, fleet, progress = self._site, self.fleet, self.progress
        forecast = Forecast(site, fleet, self.timeline, first_round, pace.length_ms)
        limits = preflight.limits_of(site, fleet.links.neighbours, min(pace.length_ms, self._pace[0]))
        entries, trouble = self._replanner.extend(forecast, self.timeline, pace.sync_rounds, limits)
        self.timeline.replace_from(entries[0].first_round, entries)
        self.timeline.forget_before(first_round - _KEPT_ROUNDS - 2 * pace.sync_rounds)
        self._store.replace_entries(entries)
        progress.planned_round = first_round

        spans = list(self.timeline.spans(first_round, max(entries[-1].end_round, first_round + 1)))
        drain_j = np.average([forecast.cost_j(e.timetable) for e, _, _ in spans], 0, [b - a for _, a, b in spans])
        for (name, node), node_j, is_working in zip(
            fleet.nodes.items(), drain_j.tolist(), forecast.working, strict=True
        ):
            node.drain_j = node_j if is_working else node.drain_j
            fleet.changed.add(name)
        calling = dispatch.callers(site, fleet, progress.latest_ms, progress.newcomer_ms or 0)
        changed = dispatch.changed_schedules(self._schedules, fleet, entries, first_round, calling, self.status.run)
        self._schedules |= changed
        self._store.put_schedules(changed)

        short = [entry for entry, start, _ in spans if entry.is_short and start < first_round + pace.sync_rounds]
        message = trouble or ("K is out of reach; the fleet delivers what it can." if short else "")
        if message != self.status.message:
            state = self.status.state if progress.stage != Stage.RUNNING else "short" if short else "running"
            self._set_status(state=state, message=message)
            since = max(short[0].first_round, first_round) if short else first_round
            self._record(
                [
                    Event(
                        EventKind.SHORT if message else EventKind.MET,
                        "",
                        f"from round {since}: {message or 'K is met again.'}",
                    )
                ]
            )

    def _set_status(self, **fields: Any) -> None:
        self.status = self.status.model_copy(update=fields | {"revision": self.status.revision + 1})
        self._store.put_fact("status", self.status.model_dump())

    def _record(self, events: list[Event]) -> None:
        self._store.add_events(self.progress.latest_ms, self.last_round, events)
        for event in events if self.on_event else ():
            assert self.on_event
            self.on_event(event)

    def _commit(self) -> None:
        store, fleet, links = self._store, self.fleet, self.fleet.links
        store.put_nodes({name: fleet.nodes[name] for name in fleet.changed})
        store.put_links({ends: links.states[ends] for ends in links.changed})
        fleet.changed.clear()
        links.changed.clear()
        store.put_fact("progress", vars(self.progress))
        store.put_fact("dropped", self.dropped)
        store.put_fact("link_counts", links.fleet_counts)
        store.put_fact("sinks", {sink: state.heard_ms for sink, state in fleet.sinks.items()})
        store.commit()

    def _publish_status(self) -> None:
        self._transport.publish(Message(self._topics.status, self.status.to_bytes(), True))

    def _publish(self, from_number: int) -> None:
        """The status, and the schedules from this number on."""
        self._publish_status()
        for node, schedule in self._schedules.items():
            if schedule.number >= from_number:
                self._transport.publish(Message(self._topics.node(node, "schedule"), schedule.to_bytes(), True))

    def _publish_all(self) -> None:
        self._publish(0)
        # An empty message makes Home Assistant forget a node or a sensor that has left the scenario.
        messages = {topic: Message(topic, b"", True) for topic in self._store.fact("announced", [])}
        messages |= {message.topic: message for message in announce.to_home_assistant(self._site)}
        self._store.put_fact("announced", list(messages))
        self._store.commit()
        for message in messages.values():
            self._transport.publish(message)
