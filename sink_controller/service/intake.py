"""What the controller asks of a batch before it believes it. A well-formed message can still be absurd."""

from collections.abc import Mapping
from dataclasses import replace

from node_firmware import records

from ..messaging.calendar import Calendar, Round, iso_time
from ..messaging.payloads import Batch, Reading, Report, Restart
from .state import NodeState

_MOST_J = 2**40 / 1e6  # the radio carries five bytes of microjoules
_LATEST_MS = 2**43  # in the year 2248
_LAST_ROUND = 2**29  # leaves room to plan ahead within a node's 30 bits
_NEAR_ROUNDS = 4
_DROP_KINDS = {"frames", "lines", "messages", "records", "rounds"}


def is_possible(batch: Batch, calendar: Calendar) -> bool:
    """Whether a gateway and its bridge could have made it."""
    with_energy: list[Reading | Report] = [*batch.readings, *batch.reports]
    return (
        batch.time_ms <= min(batch.sent_ms, _LATEST_MS)
        and calendar.round_at(batch.time_ms).number < _LAST_ROUND
        and all(part.remaining_j <= _MOST_J for part in with_energy)
        and all(map(_is_possible_report, batch.reports))
    )


def _is_possible_report(report: Report) -> bool:
    counts = (report.level, report.battery_changes, *(count for pair in report.tried.values() for count in pair))
    return max(counts) < 256 and len(report.tried) <= records.MAX_TRIED and len(report.heard) <= records.MAX_HEARD


def tidied(batch: Batch, names: Mapping[str, str]) -> Batch:
    """Put ids to the addresses that the bridge had no name for, and leave out counts of unknown kinds."""
    parts: list[Reading | Report | Restart] = [*batch.readings, *batch.reports, *batch.restarts]
    for part in parts:
        part.node = names.get(part.node, part.node)
    for report in batch.reports:
        report.parent = names.get(report.parent, report.parent)
        report.tried = {names.get(peer, peer): counts for peer, counts in report.tried.items()}
        report.heard = {names.get(peer, peer): rssi_dbm for peer, rssi_dbm in report.heard.items()}
    batch.heard = [names.get(node, node) for node in batch.heard]
    batch.missed = [(names.get(node, node), slot) for node, slot in batch.missed]
    batch.dropped = {kind: count for kind, count in batch.dropped.items() if kind in _DROP_KINDS}
    return batch


def is_prompt(batch: Batch, its_round: Round) -> bool:
    """Sent before the next round's sync could start, by its bridge's own clock."""
    return batch.sent_ms < its_round.end_ms + its_round.length_ms // 2


class Leaps:
    """A time far from the last is believed once its bridge insists, with the same batch or the next.

    A gateway may have been off for long, or a host's clock set anew. But one stray message must not move the time.
    """

    def __init__(self) -> None:
        self._doubted_ms: int | None = None

    def goes_back(self, batch: Batch, calendar: Calendar, latest_ms: int, leeway: int) -> bool:
        """Raises ValueError for a leap that is not believed yet. `leeway` multiplies how far ahead is no leap."""
        its_round = calendar.round_at(batch.time_ms)
        near_ms = _NEAR_ROUNDS * max(its_round.length_ms, calendar.round_at(latest_ms).length_ms)
        is_back = batch.time_ms < latest_ms - near_ms and is_prompt(batch, its_round)
        is_ahead = latest_ms > 0 and batch.time_ms > latest_ms + leeway * near_ms
        doubted_ms, self._doubted_ms = self._doubted_ms, None
        if (is_back or is_ahead) and (doubted_ms is None or not 0 <= batch.time_ms - doubted_ms <= near_ms):
            self._doubted_ms = batch.time_ms
            raise ValueError(f"its time is far from that of the last, {iso_time(latest_ms)}; it counts if sent again")
        return is_back


def wound_back(node: NodeState, time_ms: int, number: int) -> NodeState:
    """What is known of a node, with no date after this round: a later one would outrank all that it reports."""
    return replace(
        node,
        heard_ms=node.heard_ms and min(node.heard_ms, time_ms),
        energy_round=min(node.energy_round, max(number, 0)),
        last_sensed=min(node.last_sensed, max(number, -1)),
    )
