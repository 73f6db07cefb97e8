"""What the controller believes of each node, from the batches alone.

| a node is | when | the planner |
| --- | --- | --- |
| absent | it has never been heard | leaves it out, and has its neighbours advertise |
| well | it was heard in the last sync or since | uses it |
| doubtful | two of its slots were silent, or it missed a sync | does without it, if K allows |
| lost | both of those, or it missed two syncs | leaves it out, and has its neighbours advertise |

Anything heard from a node makes it well again. A late reading says nothing of the present, so it does not.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from node_firmware.records import PROTOCOL, first_second

from ..messaging.calendar import Calendar, iso_time
from ..messaging.payloads import Batch, Reading, Report, is_all_null
from ..site.site import Site
from .events import Event, EventKind
from .holes import Interval
from .link_estimator import LinkEstimator
from .state import FIRST_PROTOCOL, LOST_MISSED_SYNCS, SINK_SILENT_ROUNDS, GatewayState, NodeState
from .timetable import Timetable
from .update_events import update_events

_LOSS_MEMORY_ROUNDS = 200
_LOSSY_PDR_SCALE = 0.95  # Below this, the fleet loses enough frames that each sink is given a spare reading.
_MAX_BATTERY_CHANGES = 255  # Schedules and reports carry the count in one byte.
_SENSOR_TRIAL_SYNCS = 8  # A failed sensor may be chosen again in one of every so many periods between syncs.


@dataclass
class SinkState:
    heard_ms: int | None = None
    gateway: GatewayState = field(default_factory=GatewayState)
    was_short: bool = False  # whether its last round brought fewer readings than were planned
    losses: deque[tuple[int, int]] = field(default_factory=deque)  # a round, and the readings lost in it by chance


class FleetState:
    def __init__(self, site: Site, nodes: Mapping[str, NodeState], links: LinkEstimator) -> None:
        self._site = site
        self.links = links
        self.sinks = {sink: SinkState() for sink in site.sink_ids}
        self.nodes: dict[str, NodeState] = {}
        self.changed = set(site.node_ids)  # the nodes to store at the next commit
        self._round = -1  # of the latest batch
        self._sync_ms = 0  # the start of the last sync's round; 0 once the nodes that missed it have been counted
        for index, name in enumerate(site.node_ids):
            place = [round(float(values[index]), 2) for values in (site.x_m, site.y_m, site.antenna_m)]
            node = self.nodes[name] = nodes.get(name) or NodeState(place, float(site.battery_j[index]))
            if node.place != place:
                node.place = place
                links.forget(name)

    def rewound(self, time_ms: int, round_number: int) -> "FleetState":
        """The fleet with no date after this round. A later date would make all that a node reports look outdated."""
        nodes = {
            name: replace(
                node,
                heard_ms=node.heard_ms and min(node.heard_ms, time_ms),
                energy_round=min(node.energy_round, max(round_number, 0)),
                last_sensed=min(node.last_sensed, max(round_number, -1)),
                log_round=min(node.log_round, max(round_number, -1)),
                holes=node.holes.rewound((time_ms - 1) // 1000),
            )
            for name, node in self.nodes.items()
        }
        fleet = FleetState(self._site, nodes, self.links)
        for name, sink in fleet.sinks.items():
            gateway = self.sinks[name].gateway
            sink.heard_ms, sink.gateway = time_ms, replace(gateway, returned_ms=min(gateway.returned_ms, time_ms))
        return fleet

    def note_return(self, sink: str, time_ms: int, calendar: Calendar) -> None:
        """Call it before `take_batch`. A silence is long if it has cost the nodes a sync for certain."""
        state, now = self.sinks[sink], calendar.round_at(time_ms)
        if state.heard_ms and time_ms - state.heard_ms > max(now.sync_rounds, SINK_SILENT_ROUNDS) * now.length_ms:
            state.gateway.returned_ms = time_ms

    def take_logs(self, batch: Batch, calendar: Calendar) -> list[Event]:
        """Bring the holes up to date with a batch whose readings have been dated."""
        if not calendar.eras:
            return []
        now, before_run_s = calendar.round_at(batch.time_ms), (calendar.start_ms(0) - 1) // 1000
        events = []
        for reading in batch.readings:
            if reading.time_s is not None and (node := self.nodes.get(reading.node)):
                node.holes.start_after(before_run_s)
                previous_s = reading.previous_s
                if previous_s == reading.time_s - 1 and reading.round:  # Unlogged: there was no reading a second ago.
                    previous_s = min(first_second(calendar.start_ms(reading.round - 1)), previous_s)
                lost = node.holes.take_reading(previous_s, reading.time_s)
                events += loss_events(reading.node, lost, "it lost power before it had saved them, or was erased")
                self.changed.add(reading.node)
        for report in batch.reports:
            if report.log and (node := self.nodes.get(report.node)):
                node.holes.start_after(before_run_s)
                # After time has gone back, a log's newest reading may lie ahead.
                newest_s = report.log.newest_s if report.log.newest_s * 1000 < now.end_ms else 0
                oldest_s = report.log.oldest_s if newest_s else 0
                events += loss_events(report.node, node.holes.take_log(oldest_s, newest_s), "its log was full")
                node.log_round = max(node.log_round, now.number)
                self.changed.add(report.node)
        return events

    def take_batch(self, sink: str, batch: Batch, round_number: int, timetable: Timetable) -> list[Event]:
        """`round_number` is negative before round 0. `timetable` is what was planned for that round."""
        # A node may attend a sync at any gateway, so it counts as missing only once a later round comes in.
        if self._sync_ms and batch.time_ms > self._sync_ms:
            self._count_missed_sync()
        state = self.sinks[sink]
        state.heard_ms = max(state.heard_ms or 0, batch.time_ms)
        state.gateway.clock_lag_ms = batch.clock_lag_ms
        state.gateway.protocol = batch.log.protocol if batch.log else FIRST_PROTOCOL
        self._round = max(self._round, round_number)
        self._note_silence(sink, batch, timetable)
        fresh = [reading for reading in batch.readings if not batch.is_late(reading)]
        self._note_losses(state, round_number, timetable.arriving[sink], len(fresh))
        for reading in fresh:
            self._take_reading(reading, batch.time_ms, reading.round_or(round_number))
        for name in batch.heard:
            self._hear(name, batch.time_ms)
        holding = batch.log.holding if batch.log else None
        events, state.gateway.holding = update_events(sink, state.gateway.holding, holding), holding
        if step_ms := batch.clock_step_ms:
            step = f"{'forward' if step_ms > 0 else 'back'} by {abs(step_ms) / 1000:,.1f} s"
            events.append(Event(EventKind.CLOCK, "", f"the clock of {sink}'s host has stepped {step}"))
        levels = {sink: 0} | {report.node: report.level for report in batch.reports}
        for report in batch.reports:
            events += self._take_report(report, batch.time_ms, round_number, levels)
        for restart in batch.restarts:
            node = self.nodes.get(restart.node)
            if node and (node.restarts, node.restart_cause) != (restart.count, restart.why):
                if node.restarts is not None:
                    events.append(Event(EventKind.RESTART, restart.node, f"restarted: {restart.why}"))
                node.restarts, node.restart_cause = restart.count, restart.why
        if batch.synced:
            self._sync_ms = max(self._sync_ms, batch.time_ms)
            if len(self.sinks) == 1:
                self._count_missed_sync()
        return events + self._update_health()

    def _hear(self, name: str, time_ms: int) -> NodeState | None:
        node = self.nodes.get(name)
        if node and time_ms >= (node.heard_ms or 0):
            node.heard_ms, node.silent_slots, node.missed_syncs = time_ms, 0, 0
            self.changed.add(name)
        return node

    def _take_reading(self, reading: Reading, time_ms: int, own_round: int) -> None:
        if node := self._hear(reading.node, time_ms):
            if own_round >= node.last_sensed:
                node.last_sensed, node.sensor_failed = own_round, is_all_null(reading.values)
                node.protocol = FIRST_PROTOCOL if reading.time_s is None else max(node.protocol, PROTOCOL)
                self.changed.add(reading.node)
            self._note_energy(node, reading.remaining_j, own_round)

    @staticmethod
    def _note_energy(node: NodeState, energy_j: float, round_number: int) -> None:
        if max(round_number, 0) >= node.energy_round and not node.awaits_battery:
            node.energy_j, node.energy_round = energy_j, max(round_number, 0)

    def _take_report(self, report: Report, time_ms: int, round_number: int, levels: Mapping[str, int]) -> list[Event]:
        node = self._hear(report.node, time_ms)
        if node is None:
            return []
        node.awaits_battery = report.battery_changes < node.battery_changes
        node.battery_changes = min(max(node.battery_changes, report.battery_changes), _MAX_BATTERY_CHANGES)
        self._note_energy(node, report.remaining_j, round_number + 1)
        node.schedule, node.parent, node.level = report.schedule, report.parent, report.level
        node.rssi_dbm, node.battery_mv = report.heard.get(report.parent), report.battery_mv
        node.rejected_frames += report.rejected_frames
        node.reports_without_log = 0 if report.log else node.reports_without_log + 1
        events = []
        if report.log:
            node.protocol = report.log.protocol
            events, node.holding = update_events(report.node, node.holding, report.log.holding), report.log.holding
        elif node.reports_without_log > 1:  # Once, the frame that held it may have been lost.
            node.protocol, node.holding = FIRST_PROTOCOL, None
        return events + [
            Event(EventKind.LINK_DOWN, a, f"its link to {b} is down")
            if is_down
            else Event(EventKind.LINK_UP, a, f"its link to {b} is back")
            for (a, b), is_down in self.links.take_report(report, levels)
        ]

    def _note_silence(self, sink: str, batch: Batch, timetable: Timetable) -> None:
        """Senders always send, if only an empty frame, so a silent slot points at its sender or its link."""
        heard, missed = set(batch.heard), set(batch.missed)
        for hop in timetable.hops:
            is_silent = hop.sender not in heard if hop.receiver == sink else (hop.receiver, hop.slot) in missed
            if is_silent and hop.sender in self.nodes and hop.receiver in self._site.index:
                self.nodes[hop.sender].silent_slots += 1
                self.changed.add(hop.sender)
                self.links.note_silence(hop.sender, hop.receiver)

    @staticmethod
    def _note_losses(state: SinkState, round_number: int, planned: int, arrived: int) -> None:
        """Record a small loss that follows a complete round. A large or lasting one is a failure, not chance."""
        lost = planned - arrived
        if 0 < lost <= max(2, planned // 5) and not state.was_short:
            state.losses.append((round_number, lost))
        state.was_short = lost > 0
        while state.losses and state.losses[0][0] < round_number - _LOSS_MEMORY_ROUNDS:
            state.losses.popleft()

    def _count_missed_sync(self) -> None:
        for name, node in self.nodes.items():
            if node.heard_ms is not None and node.heard_ms < self._sync_ms and node.missed_syncs < LOST_MISSED_SYNCS:
                node.missed_syncs += 1
                self.changed.add(name)
        self._sync_ms = 0

    def _update_health(self) -> list[Event]:
        events = []
        for name in sorted(self.changed):
            node = self.nodes[name]
            before, node.health = node.health, node.judge()
            if node.health == "lost" and before != "lost":
                events.append(Event(EventKind.LOST, name, "has gone silent"))
            elif node.health == "well" and before == "absent":
                events.append(Event(EventKind.JOINED, name, "has joined"))
            elif node.health == "well" and before == "lost":
                events.append(Event(EventKind.REJOINED, name, "is back"))
        return events

    def change_battery(self, name: str, change: str, round_number: int) -> bool:
        """Count the battery as full from this round on. Returns False if this change is known already."""
        node = self.nodes[name]
        if node.battery_change == change:
            return False
        node.battery_change, node.awaits_battery = change, True
        node.battery_changes = min(node.battery_changes + 1, _MAX_BATTERY_CHANGES)
        node.energy_j, node.energy_round = float(self._site.battery_j[self._site.index[name]]), max(round_number, 0)
        self.changed.add(name)
        return True

    @property
    def has_release_boards(self) -> bool:
        """Whether a node or a gateway had the first release's firmware when it was last heard."""
        return any(node.has_release_firmware for node in self.nodes.values()) or any(
            sink.heard_ms is not None and sink.gateway.protocol == FIRST_PROTOCOL for sink in self.sinks.values()
        )

    @property
    def sink_returned_ms(self) -> int:
        """When a sink last came back from a long silence, or 0."""
        return max((sink.gateway.returned_ms for sink in self.sinks.values()), default=0)

    def failed_sensors(self) -> set[str]:
        """The nodes whose last reading was all nulls, but not those that are due for another trial."""
        return {name for name, node in self.nodes.items() if node.sensor_failed and not self._is_on_trial(node)}

    def _is_on_trial(self, node: NodeState) -> bool:
        periods = (self._round - node.last_sensed) // self._site.scenario.plan.sync_rounds
        return node.sensor_failed and periods > 0 and periods % _SENSOR_TRIAL_SYNCS == 0

    def live_sinks(self, round_ms: int) -> list[bool]:
        """By sink: whether its last batch is recent, compared with the newest from any sink."""
        heard = [state.heard_ms for state in self.sinks.values()]
        latest_ms = max((time_ms for time_ms in heard if time_ms is not None), default=0)
        return [time_ms is not None and latest_ms - time_ms < SINK_SILENT_ROUNDS * round_ms for time_ms in heard]

    def spares(self, sink: str) -> int:
        """How many readings to plan beyond K.

        They would have covered every recent chance loss but the largest. A fleet that loses frames gets at least one.
        Each failed sensor that is on trial adds one, so that the trial cannot cost K.
        """
        losses = sorted(lost for _, lost in self.sinks[sink].losses)
        for_loss = max(losses[-2] if len(losses) > 1 else 0, int(self.links.pdr_scale < _LOSSY_PDR_SCALE))
        return for_loss + sum(self._is_on_trial(node) for node in self.nodes.values() if node.health == "well")


def loss_events(name: str, lost: list[Interval], cause: str) -> list[Event]:
    """One event for all that was given up at once, if anything was."""
    if not lost:
        return []
    when = f"after {iso_time(lost[0][0] * 1000)} and up to {iso_time(lost[-1][1] * 1000)}"
    return [Event(EventKind.UNRECOVERABLE, name, f"cannot supply the readings missing {when}: {cause}")]
