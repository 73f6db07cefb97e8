"""What the controller asks of a batch before it believes it. A well-formed message can still be absurd."""

from collections.abc import Mapping
from dataclasses import replace

from node_firmware import records

from ..messaging.calendar import Calendar
from ..messaging.payloads import Batch, Reading, Report, Restart
from .fleet_state import NodeState

_MOST_J = 2**40 / 1e6  # the radio carries five bytes of microjoules
_LATEST_MS = 2**43  # in the year 2248
_LAST_ROUND = 2**29  # leaves room to plan ahead within a node's 30 bits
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


def wound_back(node: NodeState, time_ms: int, number: int) -> NodeState:
    """What is known of a node, with no date after this round: a later one would outrank all that it reports."""
    return replace(
        node,
        heard_ms=node.heard_ms and min(node.heard_ms, time_ms),
        energy_round=min(node.energy_round, max(number, 0)),
        last_sensed=min(node.last_sensed, max(number, -1)),
    )
