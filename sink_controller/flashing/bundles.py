"""Make an update: a bundle for the nodes and one for the gateways, and each board's signed share of them."""

import json
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from hashlib import sha256

from node_firmware import offers
from node_firmware.frames import Key

from ..errors import InputError
from ..messaging.payloads import parse
from ..messaging.updates import Role, Target, Update
from ..site.board_settings import DIGEST_DIGITS, board_settings
from ..site.quantities import Quantity, quantities_of
from ..site.scenario import Scenario
from .compiling import require_compilable
from .firmware import Firmware, firmware_digest
from .keys import board_key

_EPOCH = datetime(2020, 1, 1, tzinfo=UTC)  # It keeps numbers within a board's small integers until 2054.
_MOST_AHEAD_S = 20 * 365 * 86_400


def next_number(held: Iterable[int] = ()) -> int:
    """Updates are numbered by the time, so that no counter can be lost or restored from an old backup.

    A clock may once have been ahead, so the number also passes those that boards hold. A forged report must not use
    up the numbers, so that has a limit.
    """
    now_s = max(int((datetime.now(UTC) - _EPOCH).total_seconds()), 0)
    return max([now_s, *(number + 1 for number in held if number < now_s + _MOST_AHEAD_S)])


class _Bundle:
    """What several boards need is in it once."""

    def __init__(self) -> None:
        self.data = bytearray()
        self._places: dict[bytes, int] = {}

    def add(self, content: bytes) -> tuple[int, int]:
        """Returns its offset and its length."""
        if content not in self._places:
            self._places[content] = len(self.data)
            self.data += content
        return self._places[content], len(content)

    def add_recipe(self, files: Mapping[str, bytes], settings: Mapping[str, object]) -> tuple[int, int]:
        recipe = {"files": [[name, *self.add(content)] for name, content in files.items()], "settings": settings}
        return self.add(json.dumps(recipe, ensure_ascii=False, separators=(",", ":")).encode())


def make_update(
    scenario: Scenario,
    batteries_j: Mapping[str, float | None],
    update_key: bytes,
    number: int,
    firmware: Firmware | None = None,
    only: Collection[str] | None = None,
) -> Update:
    """`batteries_j` has every board, with None for a gateway.

    The bundles do not depend on `only`. So what relays have stored for the first few boards serves the rest later.
    """
    digest = firmware_digest(firmware)[:DIGEST_DIGITS] if firmware else None
    bundles: dict[Role, _Bundle] = {"node": _Bundle(), "gateway": _Bundle()}
    shares: dict[str, tuple[Role, str, int, int]] = {}
    for board_id, battery_j in batteries_j.items():
        role: Role = "gateway" if battery_j is None else "node"
        settings = board_settings(scenario, board_id, battery_j)
        require_compilable(settings.drivers)
        files = {**(firmware[role] if firmware else {}), **settings.drivers}
        shares[board_id] = role, settings.digest, *bundles[role].add_recipe(files, settings.with_digests(digest))
    if (largest := max(len(bundle.data) for bundle in bundles.values())) > offers.MAX_BUNDLE_BYTES:
        raise InputError(
            f"the update has {largest:,} bytes, and a board takes {offers.MAX_BUNDLE_BYTES:,}. "
            "Shorten your drivers, or let more nodes share one set of sensors."
        )
    hashes = {role: sha256(bundle.data).digest() for role, bundle in bundles.items()}
    boards: dict[str, Target] = {}
    quantities: dict[tuple[Quantity, ...], int] = {}
    for board_id, (role, settings_digest, at, size_bytes) in shares.items():
        if only is None or board_id in only:
            own = tuple(quantities_of(scenario.sensors, board_id)) if role == "node" else ()
            tag = Key(board_key(update_key, board_id)).tag(offers.signed_message(number, at, size_bytes, hashes[role]))
            boards[board_id] = Target(
                role=role,
                settings=settings_digest,
                recipe_at=at,
                recipe_bytes=size_bytes,
                tag=tag.hex(),
                quantities=quantities.setdefault(own, len(quantities)),
            )
    contents = {role: bytes(bundle.data) for role, bundle in bundles.items()}
    update = Update(
        number=number, firmware=digest, bundles=contents, boards=boards, quantities=list(map(list, quantities))
    )
    try:
        return parse(Update, update.to_bytes())
    except ValueError as error:
        raise InputError(f"no bridge would take this update ({error}). Send it to fewer nodes at a time.") from None
