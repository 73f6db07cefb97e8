"""The history of a life that a controller recorded. Each call after the first reads only what is new."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sink_controller.planning.bound import KINDS
from sink_controller.planning.problem import Flags, Floats, Ints
from sink_controller.service.events import EventKind
from sink_controller.service.k_rule import KRule
from sink_controller.service.timetable import Timetable
from sink_controller.site import quantities

from .folder import StoredRun
from .history import History, Prices, frame_numbers

_NO_BATCH = -1


class _Sample(NamedTuple):
    table: Timetable
    kinds_j: Floats  # by kind and node
    # By node: its latest report within a sync period of the frame.
    reported_j: Floats
    reported_round: Ints  # -1 if there is none
    values: Floats  # by sensor and node


class HistoryReader:
    def __init__(self, prices: Prices) -> None:
        self._prices, self._site = prices, prices.site
        self._nodes = {name: number for number, name in enumerate(self._site.node_ids)}
        self._sensors = [name for name, _ in quantities.names_and_units(self._site.scenario.sensors)]
        self._changes: dict[int, list[tuple[int, bool]]] = defaultdict(list)  # by node: a round, and if it is silent
        self._k_rule = KRule.of(self._site)
        self._event_row = 0
        self._forget_rounds()

    def _forget_rounds(self) -> None:
        self._counts = np.zeros((0, len(self._site.sink_ids)), np.int32)  # by round and sink
        self._read_ms = dict.fromkeys(self._site.sink_ids, -1)
        self._wanted = np.zeros(0, np.int32)  # readings, by round
        self._frames: dict[int, _Sample] = {}

    def history(self, run: StoredRun, summary: dict[str, Any]) -> History:
        self._read_events(run)
        first_new = self._read_batches(run, summary.get("rounds", 0))
        counts = self._counts
        # Gateways report one after the other: a round that is still coming in is not one that fell short.
        if not summary and len(counts) > 1 and ((counts[-1] == _NO_BATCH) & (counts[-2] != _NO_BATCH)).any():
            counts = counts[:-1]
        rounds = len(counts)
        counts = counts if rounds else np.zeros((1, counts.shape[1]), np.int32)
        got = np.maximum(counts, 0)
        wanted = self._read_wanted(run, len(counts), first_new)
        met = np.flatnonzero(self._k_rule.is_met_in_store(dict(zip(self._site.sink_ids, got.T, strict=True)), wanted))
        if self._k_rule.k is None:
            got = got.sum(axis=1, keepdims=True)
        met_end = int(met[-1]) + 1 if len(met) else 0

        numbers = frame_numbers(self._site, rounds, met_end)
        lengths = np.diff(numbers, append=len(counts))
        frames = self._read_frames(run, numbers.tolist(), first_new)
        silent = self._silent(numbers)
        costs_j = np.array([frame.kinds_j.sum(axis=0) for frame in frames]) * ~silent
        spent_j = np.zeros(len(KINDS))
        for frame, length, is_silent in zip(frames, lengths * (rounds > 0), silent, strict=True):
            spent_j += frame.kinds_j @ ~is_silent * length
        calendar = run.calendar
        starts_ms = np.array([calendar.start_ms(number) if calendar.eras else 0 for number in numbers.tolist()])
        values = np.array([frame.values for frame in frames])
        return History(
            rounds=rounds,
            met_rounds=len(met),
            met_end=met_end,
            readings=run.store.reading_counts(rounds)[0],
            spent_j=spent_j,
            numbers=numbers,
            elapsed_s=(starts_ms - starts_ms[0]) / 1000,
            tables=[frame.table for frame in frames],
            wanted=wanted[numbers].astype(float),
            energy_j=self._energies(run, summary, numbers, frames, costs_j, silent[-1]),
            silent=silent,
            fewest=np.minimum.reduceat(got, numbers).astype(float),
            mean=np.add.reduceat(got, numbers) / lengths[:, None],
            silent_sinks=counts[numbers] == _NO_BATCH,
            values={name: values[:, number] for number, name in enumerate(self._sensors)},
            start_ms=int(starts_ms[0]) if calendar.eras else None,
        )

    def _read_batches(self, run: StoredRun, rounds: int) -> int:
        """Returns the earliest round with new batches. One bridge's backlog may be older than the others' batches."""
        first_new = len(self._counts)
        missing = max(run.last_round + 1, rounds, first_new) - first_new  # a run goes on after its last gateway dies
        self._counts = np.pad(self._counts, ((0, missing), (0, 0)), constant_values=_NO_BATCH)
        sinks_heard_ms = run.store.sinks_heard_ms()
        for column, (sink, read_ms) in enumerate(self._read_ms.items()):
            heard_ms = sinks_heard_ms.get(sink) or -1
            if heard_ms == read_ms:
                continue
            self._read_ms[sink] = heard_ms
            rows: Ints = np.fromiter(run.store.batch_sizes(sink, read_ms, len(self._counts)), np.dtype((np.int64, 2)))
            if len(rows):
                self._counts[rows[:, 0], column] = 0
                np.add.at(self._counts[:, column], rows[:, 0], rows[:, 1])
                first_new = min(first_new, int(rows[:, 0].min()))
        return first_new

    def _read_events(self, run: StoredRun) -> None:
        for event in run.store.events_after(self._event_row):
            self._event_row, number = event.row, -1 if event.round is None else event.round
            if event.kind in (EventKind.LOST, EventKind.JOINED) and event.subject in self._nodes:
                self._changes[self._nodes[event.subject]].append((number, event.kind is EventKind.LOST))
            elif event.kind is EventKind.CLOCK:  # If the time has gone back, the rounds from here on come again.
                self._forget_rounds()
                for changes in self._changes.values():
                    changes[:] = [(min(at, number), is_silent) for at, is_silent in changes]

    def _read_wanted(self, run: StoredRun, rounds: int, first_new: int) -> Ints:
        rule, missing = self._k_rule, max(rounds - len(self._wanted), 0)
        self._wanted = np.pad(self._wanted, (0, missing), constant_values=rule.wanted_under(None))
        # A numeric K does not depend on the plans.
        plans = [] if rule.k is not None else list(run.store.plan_sizes(first_new - 1))
        for plan, end in zip(plans, [*(plan.first_round for plan in plans[1:]), rounds], strict=False):
            if (start := plan.first_round) < rounds:
                self._wanted[start:end] = rule.wanted_under(plan, int(self._wanted[start - 1]) if start else 1)
        return self._wanted[:rounds].astype(np.int64)

    def _read_frames(self, run: StoredRun, numbers: list[int], first_new: int) -> list[_Sample]:
        # A batch holds reports for the start of the round after its own, so the frames from there on are stale.
        kept = {number: self._frames[number] for number in numbers if number < first_new and number in self._frames}
        priced: dict[int | None, tuple[Timetable, Floats]] = {}
        last: _Sample | None = None
        for before, number in zip([-1, *numbers], numbers, strict=False):
            if number not in kept:
                if (start := run.store.plan_start(number)) not in priced:
                    table = run.store.timetable_at(number)
                    priced[start] = table, self._prices.by_kind(table)
                reports = self._read_reports(run, number, before, last)
                kept[number] = _Sample(*priced[start], *reports, self._read_values(run, number))
            last = kept[number]
        self._frames = kept
        return [kept[number] for number in numbers]

    def _read_reports(self, run: StoredRun, number: int, before: int, last: _Sample | None) -> tuple[Floats, Ints]:
        count = self._site.node_count
        energy_j, rounds = np.zeros(count), np.full(count, -1)
        since = number - self._site.scenario.plan.sync_rounds
        if last and before >= since:
            is_recent = last.reported_round >= since
            energy_j, rounds = last.reported_j.copy(), np.where(is_recent, last.reported_round, -1)
            since = before + 1
        for name, reported, remaining_j in run.store.latest_energies(since, number):
            if (node := self._nodes.get(name)) is not None:
                energy_j[node], rounds[node] = remaining_j, reported
        return energy_j, rounds

    def _read_values(self, run: StoredRun, number: int) -> Floats:
        values = np.full((self._site.node_count, len(self._sensors)), np.nan)
        for name, reading in run.store.sensor_values_in(number).items():
            if (node := self._nodes.get(name)) is not None:
                values[node] = list(map(reading.get, self._sensors))
        return values.T

    def _silent(self, numbers: Ints) -> Flags:
        silent = np.ones((len(numbers), self._site.node_count), bool)
        for node, changes in self._changes.items():
            rounds, states = zip((-2, True), *changes, strict=True)
            silent[:, node] = np.array(states)[np.searchsorted(rounds, numbers, "right") - 1]
        return silent

    def _energies(
        self,
        run: StoredRun,
        summary: dict[str, Any],
        numbers: Ints,
        frames: list[_Sample],
        costs_j: Floats,
        is_gone: Flags,
    ) -> Floats:
        """Each node's latest report, less what the plans have cost it since, but not below what it reports next."""
        site, states = self._site, run.store.nodes()
        used_j = np.cumsum(costs_j * np.diff(numbers, append=numbers[-1])[:, None], axis=0)
        used_j = np.vstack([np.zeros(site.node_count), used_j[:-1]])
        reported_j = np.array([frame.reported_j for frame in frames])
        reported_round = np.array([frame.reported_round for frame in frames])
        energy_j = np.tile(site.battery_j, (len(numbers), 1))
        for node, name in enumerate(site.node_ids):
            known = reported_round[:, node] >= 0
            reports = dict(zip(reported_round[known, node].tolist(), reported_j[known, node].tolist(), strict=True))
            if (state := states.get(name)) and state.heard_ms is not None:
                # Its last report may lie between two frames.
                reports[state.energy_round] = state.energy_j
            if not reports:
                continue
            reports.setdefault(0, site.battery_j[node])
            rounds, levels_j = np.array(sorted(reports.items())).T
            final_j = summary.get("remaining_j", {}).get(name, levels_j[-1] if is_gone[node] else 0)
            next_j = np.append(levels_j[1:], final_j)
            floors_j = np.where(next_j <= levels_j, next_j, 0)  # it rises only with a fresh battery
            latest = rounds.searchsorted(numbers, "right") - 1
            since_j = used_j[:, node] - np.interp(rounds[latest], numbers, used_j[:, node])
            energy_j[:, node] = np.maximum(levels_j[latest] - since_j, floors_j[latest])
        return energy_j
