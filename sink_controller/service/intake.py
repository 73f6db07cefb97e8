"""Check and normalize a batch before the controller uses it. A well-formed message can still be absurd."""

from collections.abc import Mapping, Sequence

from node_firmware import records
from node_firmware.frames import address_of

from ..messaging.calendar import Calendar, Round, iso_time
from ..messaging.payloads import Batch, Reading, Report, Restart

_MAX_ENERGY_J = 2**40 / 1e6  # A record carries the energy as five bytes of microjoules.
_LATEST_MS = 2**43  # in the year 2248
_LAST_ROUND = 2**29  # A node counts rounds in 30 bits, and the plans need room to run ahead.
_TOLERANCE_ROUNDS = 4  # A batch this near to the latest is no jump in time.
_DROP_KINDS = {"frames", "lines", "messages", "records", "rounds"}


def is_plausible(batch: Batch, calendar: Calendar) -> bool:
    """Whether a gateway and its bridge could have made it."""
    with_energy: list[Reading | Report] = [*batch.readings, *batch.reports]
    return (
        batch.time_ms <= min(batch.sent_ms, _LATEST_MS)
        and calendar.round_at(batch.time_ms).number < _LAST_ROUND
        and all(part.remaining_j <= _MAX_ENERGY_J for part in with_energy)
        and all(each.time_s is None or each.previous_s < each.time_s or not each.previous_s for each in batch.readings)
        and all(map(_is_plausible_report, batch.reports))
    )


def _is_plausible_report(report: Report) -> bool:
    counts = (report.level, report.battery_changes, *(count for pair in report.tried.values() for count in pair))
    return max(counts) < 256 and len(report.tried) <= records.MAX_TRIED and len(report.heard) <= records.MAX_HEARD


def ids_by_address(ids: Sequence[str]) -> dict[str, str]:
    """A bridge names a node that it does not know by `#` and its radio address. An id of that form stays itself."""
    return {f"#{address_of(name).hex()}": name for name in ids} | {name: name for name in ids}


def normalize(batch: Batch, ids: Mapping[str, str]) -> None:
    """Replace radio addresses by ids, and remove the counts of unknown kinds from `dropped`."""
    parts: list[Reading | Report | Restart] = [*batch.readings, *batch.reports, *batch.restarts]
    for part in parts:
        part.node = ids.get(part.node, part.node)
    for report in batch.reports:
        report.parent = ids.get(report.parent, report.parent)
        report.tried = {ids.get(peer, peer): counts for peer, counts in report.tried.items()}
        report.heard = {ids.get(peer, peer): rssi_dbm for peer, rssi_dbm in report.heard.items()}
    batch.heard = [ids.get(node, node) for node in batch.heard]
    batch.missed = [(ids.get(node, node), slot) for node, slot in batch.missed]
    batch.dropped = {kind: count for kind, count in batch.dropped.items() if kind in _DROP_KINDS}


def is_prompt(batch: Batch, its_round: Round) -> bool:
    """Whether it was sent before the next round's sync could start, by its bridge's clock. If not, it is backlog."""
    return batch.sent_ms < its_round.end_ms + its_round.length_ms // 2


class ClockJumpFilter:
    """Accepts a time far from the latest only when a second batch confirms it: the same one again, or the next.

    A real jump happens when a gateway has been off for long, or a host's clock is set. But one stray message must
    not move the controller's time.
    """

    def __init__(self) -> None:
        self._unconfirmed_ms: int | None = None

    def has_gone_back(self, batch: Batch, calendar: Calendar, latest_ms: int, forward_factor: int) -> bool:
        """Raises ValueError for an unconfirmed jump. The tolerance forward is `forward_factor` times that backward."""
        its_round = calendar.round_at(batch.time_ms)
        tolerance_ms = _TOLERANCE_ROUNDS * max(its_round.length_ms, calendar.round_at(latest_ms).length_ms)
        is_back = batch.time_ms < latest_ms - tolerance_ms and is_prompt(batch, its_round)
        is_ahead = latest_ms > 0 and batch.time_ms > latest_ms + forward_factor * tolerance_ms
        first_ms, self._unconfirmed_ms = self._unconfirmed_ms, None
        is_confirmed = first_ms is not None and 0 <= batch.time_ms - first_ms <= tolerance_ms
        if (is_back or is_ahead) and not is_confirmed:
            self._unconfirmed_ms = batch.time_ms
            raise ValueError(f"its time is far from that of the last, {iso_time(latest_ms)}; it counts if sent again")
        return is_back
