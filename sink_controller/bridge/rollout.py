"""The update that is being handed out, and which boards to offer it to in a sync. No I/O."""

from collections.abc import Mapping
from hashlib import sha256

from node_firmware import offers, records, timing
from node_firmware.frames import address_of

from ..messaging.holding import UPDATE_STATES, Holding
from ..messaging.updates import Role, Update
from ..sync_layout import bundle_window_ms, wanted_bundle_window_ms

_REMEMBERED_SYNCS = 2  # A node that has missed more no longer keeps the others awake for its offer.
# An offer keeps a node and its relays awake. After this many syncs without progress, it gets one in every so many.
_STALLED_SYNCS, _RETRY_SYNCS = 4, 12
_OFFERS_IN_A_LINE = records.FRAGMENT_BYTES // offers.OFFER_RECORD_BYTES


def holding_from(data: bytes) -> Holding | None:
    """From the end of a log record. None for a board that takes no updates; raises ValueError if it is malformed."""
    if not data:
        return None
    number, firmware, settings, channel, long_range, rest = offers.parse_holding(data)
    offered, state, count = offers.parse_progress(rest)
    return Holding(
        update=number,
        firmware=f"{firmware:08x}",
        settings=f"{settings:08x}",
        channel=channel,
        long_range=long_range,
        offered=offered or None,
        state=UPDATE_STATES.get(state, f"state-{state}"),
        percent=count if state == offers.RECEIVING else None,
        trials=0 if state == offers.RECEIVING else count,
        has_given_up=offers.is_final(state, count),
    )


class Rollout:
    def __init__(self, gateway: bytes) -> None:
        self._gateway = gateway
        self.update = Update(number=0)
        self._names: dict[bytes, str] = {}
        self._ids: dict[Role, bytes] = {}
        self._holdings: dict[bytes, tuple[Holding | None, int]] = {}  # by address, with the syncs since it reported
        self._idle_syncs: dict[bytes, int] = {}  # by address: in a row, in which the update got no further
        self._has_synced = False

    def take(self, update: Update) -> None:
        self.update = update
        self._idle_syncs.clear()
        self._names = {address_of(name): name for name in update.boards}
        self._ids = {role: sha256(data).digest()[: offers.ID_BYTES] for role, data in update.bundles.items()}

    def annotate(self, address: bytes, holding: Holding) -> None:
        if self._is_behind(address, holding):
            holding.awaits = self.update.number
            holding.is_stalled = self._idle_syncs.get(address, 0) >= _STALLED_SYNCS and self._is_idle(address, holding)

    def _is_idle(self, address: bytes, holding: Holding) -> bool:
        before, _ = self._holdings.get(address, (None, 0))
        fields = {"update", "offered", "state", "percent", "trials"}
        return before is not None and before.model_dump(include=fields) == holding.model_dump(include=fields)

    def _is_behind(self, address: bytes, holding: Holding | None) -> bool:
        return bool(holding and address in self._names and self.update.changes(self._names[address], holding))

    def _wants(self, address: bytes, holding: Holding | None) -> bool:
        has_given_up = holding and holding.offered == self.update.number and holding.has_given_up
        idle_syncs = self._idle_syncs.get(address, 0)
        is_resting = idle_syncs >= _STALLED_SYNCS and idle_syncs % _RETRY_SYNCS
        return self._is_behind(address, holding) and not (has_given_up or is_resting)

    def note_round(self, holdings: Mapping[bytes, Holding | None], has_synced: bool) -> None:
        if has_synced:
            self._has_synced = True
            for address, holding in holdings.items():
                if holding and address != self._gateway and self._is_behind(address, holding):
                    idle_syncs = self._idle_syncs.get(address, 0) + 1
                    self._idle_syncs[address] = idle_syncs if self._is_idle(address, holding) else 0
            self._holdings = {
                address: (holding, age + 1)
                for address, (holding, age) in self._holdings.items()
                if age + 1 < _REMEMBERED_SYNCS
            }
        self._holdings |= {address: (holding, 0) for address, holding in holdings.items()}

    def nodes_waiting(self) -> int:
        """How many may get an offer in the next sync, as far as is known before their reports."""
        if not self._has_synced:
            return sum(target.role == "node" for target in self.update.boards.values())
        held = self._holdings.items()
        return sum(self._wants(address, holding) for address, (holding, _) in held if address != self._gateway)

    def wanted_window_ms(self) -> int:
        return wanted_bundle_window_ms(len(self.update.bundles["node"])) if self.nodes_waiting() else 0

    def gateway_offers(self) -> bytes:
        """The nodes' bundle first, since installing its own restarts the gateway."""
        holding, _ = self._holdings.get(self._gateway, (None, 0))
        found = [self._offer("node", None)] if holding and self.nodes_waiting() else []
        if self._wants(self._gateway, holding):
            found.append(self._offer("gateway", self._gateway))
        return b"".join(offer.to_record(self._gateway) for offer in found)

    def piece(self, bundle_id: bytes, at: int, size_bytes: int) -> bytes:
        found = [self.update.bundles[role] for role, each in self._ids.items() if each == bundle_id]
        return found[0][at : at + min(size_bytes, records.FRAGMENT_BYTES)] if found else b""

    def records_for(
        self, reports: Mapping[bytes, records.Report], holdings: Mapping[bytes, Holding | None], sync: timing.SyncLayout
    ) -> list[bytes]:
        """Offers for the nodes that are behind and for their way to the gateway, in runs that fit a serial line."""
        wanting = [address for address in reports if self._wants(address, holdings.get(address))]
        parents: set[bytes] = set()
        for address in wanting:
            while address in reports and (address := reports[address].parent) not in parents:
                parents.add(address)
        if not wanting or not self._holdings.get(self._gateway, (None, 0))[0]:
            return []
        opens_ms = sync.schedules_ms(max(report.level for report in reports.values())) - sync.start_ms
        found = []
        relays = sorted(parents.union(wanting) & reports.keys(), key=lambda each: (reports[each].level, each))
        for address in (self._gateway, *relays):
            offer = self._offer("node", address if address in wanting else None)
            offer.has_children, offer.opens_ms = address in parents, opens_ms
            offer.window_ms = bundle_window_ms(offer.bundle_bytes, sync.length_ms - opens_ms)
            found.append(offer.to_record(address))
        return [b"".join(found[at : at + _OFFERS_IN_A_LINE]) for at in range(0, len(found), _OFFERS_IN_A_LINE)]

    def _offer(self, role: Role, address: bytes | None) -> offers.Offer:
        """Without an address, the offer is only of the bundle, to pass on."""
        offer = offers.Offer()
        offer.number, offer.bundle_id = self.update.number, self._ids[role]
        offer.bundle_bytes = len(self.update.bundles[role])
        if address:
            target = self.update.boards[self._names[address]]
            offer.recipe_at, offer.recipe_bytes = target.recipe_at, target.recipe_bytes
            offer.tag = bytes.fromhex(target.tag)
        return offer
