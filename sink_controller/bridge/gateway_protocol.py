"""The bridge's end of the serial line, with no I/O: a gateway's bytes and the time in, responses and batches out."""

import struct
from binascii import crc32
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import zip_longest

from node_firmware import lines, offers, records, timing
from node_firmware.frames import address_of

from ..errors import InputError
from ..messaging.calendar import INSTALL_ROUND_MS, LAST_TIME_MS, Calendar, Round
from ..messaging.holding import Holding
from ..messaging.limits import MAX_DATED_READINGS, MAX_DATED_VALUES
from ..messaging.payloads import Batch, ControllerStatus, Log, Reading, Report, Restart
from ..messaging.schedules import Schedule
from ..messaging.updates import Update
from ..site.scenario import Scenario
from ..sync_layout import lay_out
from .decoding import Decoder
from .requests import Requests
from .rollout import Rollout, holding_from

_LATE_MS = 100  # a gateway that asks this late can still hold the sync
_UNKNOWN_SHAPE = (12, 12, 12, 8, 4, 2)  # assumed without a controller, until reports correct it
_WAITING_SYNC_ROUNDS = 20
_SYNCS_TO_CONFIRM = 2  # one to deliver a schedule, and one whose report shows it


def _holdings(logs: dict[bytes, Log]) -> dict[bytes, Holding | None]:
    return {address: log.holding for address, log in logs.items()}


class GatewayProtocol:
    def __init__(self, scenario: Scenario, sink_id: str, fingerprint: bytes, on_batch: Callable[[Batch], None]) -> None:
        """`on_batch` must have the batch safe before it returns: the gateway then forgets the round."""
        self._scenario = scenario
        self._sink_id = sink_id
        self._fingerprint = fingerprint
        self._on_batch = on_batch
        self.dropped: Counter[str] = Counter()
        self.has_met_gateway = False
        self.status: ControllerStatus | None = None
        # Until a controller gives a calendar, only every twentieth round has a sync, to save energy.
        join_round_ms = min(scenario.plan.round_ms, INSTALL_ROUND_MS)
        self._calendar = Calendar(join_round_ms=join_round_ms, join_sync_rounds=_WAITING_SYNC_ROUNDS)
        self._names = {address_of(sink.id): sink.id for sink in scenario.sinks}
        self._decoder = Decoder(scenario)
        self.rollout = Rollout(address_of(sink_id))
        self._schedules: dict[bytes, bytes] = {}
        self._numbers: dict[bytes, list[tuple[int, int]]] = {}  # by address: the last few schedules' checks and numbers
        self._unconfirmed: dict[bytes, int] = {}  # by address: for how many more syncs it is offered
        self._requests = Requests()
        self._given = timing.SyncLayout()  # the last layout that the gateway was given
        self._tree: dict[bytes, int] = {}  # the levels of the last sync
        self._phases_ms: dict[int, int] = {}  # promised to the nodes, by the start of the sync
        self._takes_notices = False  # A gateway of the first release refuses a layout that has one.
        self._line = b""
        self._records: dict[bytes, bytes] = {}
        self._fragments: list[bytes] = []
        self._closed = b""

    def follow(self, status: ControllerStatus) -> None:
        assert status.calendar
        self.status, self._calendar = status, status.calendar
        self._learn(status.nodes)

    def offer(self, node_id: str, schedule: Schedule) -> None:
        self._learn([node_id])
        address, data = address_of(node_id), schedule.to_wire()
        self._requests.offer(address, schedule.number, schedule.request)
        if self._schedules.get(address) != data:
            self._schedules[address] = data
            self._numbers[address] = [*self._numbers.get(address, [])[-3:], (crc32(data), schedule.number_on_wire)]
            self._unconfirmed[address] = _SYNCS_TO_CONFIRM

    def take_update(self, update: Update, is_newer: bool) -> None:
        """`is_newer` says that its names and curves outrank the scenario's."""
        self.rollout.take(update)
        self._decoder.take(update, is_newer)

    def knows(self, name: str) -> bool:
        return address_of(name) in self._names

    def _learn(self, ids: Iterable[str]) -> None:
        self._names.update((address_of(name), name) for name in ids)

    def _name(self, address: bytes) -> str:
        return self._names.get(address) or f"#{address.hex()}"

    def feed(self, data: bytes, now_ms: int) -> bytes:
        """Returns what to write back."""
        *complete, self._line = (self._line + data).split(b"\n")
        self._line = self._line[-2 * lines.MAX_LINE_BYTES :]
        reply = b""
        for line in complete:
            request = lines.decode(line)
            try:
                if request is None:
                    raise ValueError("noise")
                kind, number, body = request
                # The gateway has given up on all but its last request, and its input buffer holds one response.
                reply = lines.encode(kind | lines.RESPONSE, number, self._respond(kind, body, now_ms))
            except ValueError:
                self.dropped["lines"] += bool(line.strip())
        return reply

    def _respond(self, kind: int, body: bytes, now_ms: int) -> bytes:
        if kind == lines.GET_SYNC:
            self._check_identity(*lines.parse_sync_request(body))
            # Drop a half-received round, which the gateway sends again whole. Keep what it sends apart, in a sync.
            self._records = {
                key: record
                for key, record in self._records.items()
                if records.kind_of(record) in (records.REPORT, records.LOG)
            }
            now, layout = self._calendar.round_at(now_ms), self._layout(now_ms)
            return struct.pack(lines.TIMES, now_ms, now.start_ms, now.length_ms) + layout.to_bytes() + layout.notice
        if not self.has_met_gateway:
            raise ValueError("records from a gateway that has not said who it is")
        if kind == lines.PUT_RECORDS:
            for record in records.split(body):
                if records.kind_of(record) == records.ROUND:
                    self._close_round(record)
                else:
                    self._records[records.key_of(record)] = record
            return b""
        if kind == lines.GET_FRAGMENT:
            index = lines.parse_fragment_request(body)
            if index == 0:
                self._fragments = self._due_fragments()
                if self._given.flags & timing.SCHEDULES_FOLLOW:
                    logs = self._logs()
                    self._fragments += self._requests.records_for(logs)
                    self._fragments += self.rollout.records_for(self._reports(), _holdings(logs), self._given)
            return b"".join(self._fragments[index : index + 1])
        if kind == lines.GET_OFFERS:
            return self.rollout.gateway_offers()
        if kind == lines.GET_PIECE:
            return self.rollout.piece(*lines.parse_piece_request(body))
        raise ValueError("unknown request")

    def _check_identity(self, address: bytes, fingerprint: bytes) -> None:
        cure = f"Use the right --port, or flash this board: wsn3d flash {self._scenario.path} --node {self._sink_id}"
        if address != address_of(self._sink_id):
            raise InputError(f"the gateway on this port is {self._name(address)}, not {self._sink_id}. {cure}")
        if fingerprint != self._fingerprint:
            raise InputError(
                "the gateway holds another network's key than the one in the --out folder. "
                f"Give the folder that it was flashed from. Or: {cure}"
            )
        self.has_met_gateway = True

    def _layout(self, now_ms: int) -> timing.SyncLayout:
        sync_round = self._calendar.sync_round(now_ms)
        if sync_round.end_ms - timing.second_half_ms(sync_round.length_ms) < now_ms - _LATE_MS:
            sync_round = self._calendar.sync_round(sync_round.end_ms)
        layout, eras = self._dated_layout(sync_round), self._calendar.eras
        if eras and sync_round.end_ms < eras[-1].time_ms and self._takes_notices:
            changing = self._dated_layout(self._calendar.round_at(eras[-1].time_ms - 1))
            layout.notice = changing.to_bytes()[: timing.NOTICE_BYTES]
        due = [address for address in self._unconfirmed if address in self._tree or not self._tree]
        shape = self._shape()
        # Allow 600 bytes more, because a node that has lost its schedule may ask for it in any sync.
        down_bytes = 600 + sum(len(self._schedules[address]) for address in due)
        # A request is short, but takes a turn on the serial line as a whole fragment does.
        down_bytes += records.FRAGMENT_BYTES * len(self._requests.due)
        waiting = self.rollout.nodes_waiting()
        down_bytes += offers.OFFER_RECORD_BYTES * min(waiting * len(shape), sum(shape))  # Their relays get one too.
        windows = lay_out(shape, down_bytes, layout.length_ms, self.rollout.wanted_window_ms())
        self._given = layout
        layout.flags = timing.SCHEDULES_FOLLOW if self._unconfirmed or self._requests.due or waiting else 0
        if self.rollout.gateway_offers():
            layout.flags |= timing.UPDATE_WAITS
        if self.status is None or layout.next_round < 0:
            layout.flags |= timing.ALL_ADVERTISE
        layout.levels, layout.max_neighbours = windows.levels, windows.max_neighbours
        layout.up_ms, layout.serial_ms, layout.down_ms = windows.up_ms, windows.serial_ms, windows.down_ms
        layout.phase_ms = self._phases_ms.get(layout.start_ms, windows.phase_ms)
        layout.next_phase_ms = lay_out(shape, 0, timing.second_half_ms(layout.round_ms)).phase_ms
        self._phases_ms = {layout.start_ms: layout.phase_ms, layout.next_sync_ms(): layout.next_phase_ms}
        return layout

    def _dated_layout(self, sync_round: Round) -> timing.SyncLayout:
        """With its start and the calendar that follows it, and no windows yet."""
        after, layout = self._calendar.round_at(sync_round.end_ms), timing.SyncLayout()
        layout.length_ms = timing.second_half_ms(sync_round.length_ms)
        layout.start_ms = sync_round.end_ms - layout.length_ms
        layout.next_round, layout.round_ms, layout.sync_rounds = after.number, after.length_ms, after.to_sync + 1
        return layout

    def _shape(self) -> list[int]:
        """At each level, the larger of what the map promised and what the last sync found."""
        counts = Counter(self._tree.values())
        seen = [counts[level] for level in range(1, max(counts, default=0) + 1)]
        promised = self.status.shapes.get(self._sink_id, []) if self.status else _UNKNOWN_SHAPE
        return [max(pair) for pair in zip_longest(seen, promised, fillvalue=0)] or [1]

    def _reports(self) -> dict[bytes, records.Report]:
        found = {}
        for record in self._records.values():
            if records.kind_of(record) == records.REPORT:
                try:
                    found[records.node_of(record)] = records.parse_report(record)
                except ValueError:
                    self.dropped["records"] += 1
        return found

    def _logs(self) -> dict[bytes, Log]:
        found = {}
        for record in self._records.values():
            if records.kind_of(record) == records.LOG:
                try:
                    protocol, oldest_s, newest_s = records.parse_log(record)
                    address, holding = records.node_of(record), holding_from(records.holding_of(record))
                    if holding:
                        self.rollout.annotate(address, holding)
                    found[address] = Log(protocol=protocol, oldest_s=oldest_s, newest_s=newest_s, holding=holding)
                except ValueError:
                    self.dropped["records"] += 1
        return found

    def _is_outdated(self, address: bytes, report: records.Report) -> bool:
        return address in self._schedules and report.schedule_check != self._numbers[address][-1][0]

    def _due_fragments(self) -> list[bytes]:
        """Nearest nodes first: if time runs out, theirs matter most."""
        outdated = [(r.level, address) for address, r in self._reports().items() if self._is_outdated(address, r)]
        return [
            part for _, address in sorted(outdated) for part in records.fragments(address, self._schedules[address])
        ]

    def _close_round(self, end: bytes) -> None:
        start_ms, synced, lost_rounds, rejected = records.parse_round_end(end)
        if start_ms > LAST_TIME_MS:
            raise ValueError("no such time")
        if end == self._closed:  # Our response was lost, and the gateway has sent the round again.
            self._records = {}
            return
        number = self._calendar.round_at(start_ms).number
        batch = Batch(number=0, time_ms=start_ms, round=number if number >= 0 else None, synced=synced)
        batch.run = self.status.run if self.status else None
        reports, logs = self._reports(), self._logs()
        batch.log = logs.get(address_of(self._sink_id))
        self._takes_notices = batch.log is not None
        batch.reports = [self._report(address, report, logs.get(address)) for address, report in reports.items()]
        self.rollout.note_round(_holdings(logs), synced)
        if synced:
            self._after_sync(reports)
        for record in self._records.values():
            try:
                self._add(batch, record)
            except ValueError:
                self.dropped["records"] += 1
        self._date_readings(batch)
        batch.dropped = dict(+(self.dropped + Counter(rounds=lost_rounds, frames=rejected)))
        self._on_batch(batch)
        self._records, self._closed = {}, end
        self.dropped.clear()

    def _date_readings(self, batch: Batch) -> None:
        """Without a run's calendar their rounds are unknown here, and the controller finds them."""
        if self.status:
            batch.date_readings(self._calendar)
        dated = [reading for reading in batch.readings if reading.time_s is not None]
        room = min(MAX_DATED_READINGS, MAX_DATED_VALUES // max([1, *(len(reading.values) for reading in dated)]))
        if len(dated) > room:  # The oldest go. They are still in the logs, and will be asked for.
            self.dropped["records"] += len(dated) - room
            dated.sort(key=lambda reading: reading.time_s or 0)
            batch.readings = [reading for reading in batch.readings if reading.time_s is None]
            batch.readings += dated[-room:]

    def _after_sync(self, reports: dict[bytes, records.Report]) -> None:
        self._requests.end_sync()
        self._tree = {address: report.level for address, report in reports.items()}
        self._unconfirmed = {address: left - 1 for address, left in self._unconfirmed.items() if left > 1}
        for address, report in reports.items():
            if self._is_outdated(address, report):
                self._unconfirmed[address] = _SYNCS_TO_CONFIRM
            else:
                self._unconfirmed.pop(address, None)

    def _add(self, batch: Batch, record: bytes) -> None:
        kind, node = records.kind_of(record), self._name(records.node_of(record))
        if kind in (records.READING, records.UNDATED_READING):
            time_s, previous_s, energy_uj, counts = records.parse_reading(record)
            values, raw, curves = self._decoder.decode(records.node_of(record), counts)
            reading = Reading(node=node, remaining_j=energy_uj / 1e6, values=values, raw=raw, curves=curves)
            if time_s is not None:
                reading.time_s, reading.previous_s, reading.time_ms = time_s, previous_s or 0, time_s * 1000
            batch.readings.append(reading)
        elif kind == records.HEARD:
            batch.heard.append(node)
        elif kind == records.MISSED:
            batch.missed.append((node, records.parse_missed(record)))
        elif kind == records.RESTART:
            count, text = records.parse_restart(record)
            batch.restarts.append(Restart(node=node, count=count, why=text.decode(errors="replace")))

    def _report(self, address: bytes, report: records.Report, log: Log | None) -> Report:
        return Report(
            node=self._name(address),
            remaining_j=report.energy_uj / 1e6,
            schedule=dict(self._numbers.get(address, [])).get(report.schedule_check),
            parent=self._name(report.parent),
            level=report.level,
            battery_changes=report.battery_changes,
            battery_mv=report.battery_mv or None,
            rejected_frames=report.rejected,
            tried={self._name(peer): (tries, answers) for peer, tries, answers in report.tried},
            heard={self._name(peer): rssi_dbm for peer, rssi_dbm in report.heard},
            heard_all=report.heard_all,
            log=log,
        )
