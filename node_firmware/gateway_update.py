"""A gateway's part in an update: fetch bundles over the serial line, serve the nodes' one, and install its own."""

import machine
from micropython import const

from . import installer, lines, records
from .bundle import Bundle
from .clock import Clock
from .dissemination import Dissemination
from .offers import Offer
from .radio import Radio
from .settings import Settings
from .timing import SyncLayout
from .uplink import Uplink

_RESPONSE_MS = const(500)
_TRIES = const(3)
_ROUNDS_TO_REJOIN = const(3)
_NO_LIMIT_MS = const(0x3FFFFFFF)  # A gateway that hangs delays readings, and loses none.


class Updater:
    def __init__(self, settings: Settings, radio: Radio, clock: Clock, uplink: Uplink) -> None:
        self._settings, self._radio, self._clock, self._uplink = settings, radio, clock, uplink

    def serve(self, record: bytes, layout: SyncLayout) -> None:
        """After a sync's schedules."""
        offer = Offer(record)
        opens_ms = layout.start_ms + offer.opens_ms
        until_ms = opens_ms + offer.window_ms
        try:
            bundle = self._fetch(offer, until_ms)
            Dissemination(self._radio, self._clock, bundle, b"").run(opens_ms, until_ms, True)
        except OSError as error:
            installer.note_flash_failure(offer, error)

    def use_idle_time(self, until_ms: int, round_ms: int) -> None:
        """After a round's close. It does not return if the gateway has an update of its own to start."""
        for record in records.split(self._uplink.request(lines.GET_OFFERS, b"", _RESPONSE_MS) or b""):
            offer = Offer(record)
            try:
                if installer.prepare(self._settings, offer, self._fetch(offer, until_ms)) is not None:
                    installer.begin_trial(_ROUNDS_TO_REJOIN * round_ms, _NO_LIMIT_MS, False)
                    self._radio.off()
                    machine.deepsleep(1)
            except OSError as error:
                installer.note_flash_failure(offer, error)

    def _fetch(self, offer: Offer, until_ms: int) -> Bundle:
        """At least a page, so that even the shortest rounds get through a bundle."""
        bundle = Bundle(offer, "gateway" if offer.recipe_bytes else "node")
        while bundle.missing_bytes():
            pieces, end = [], bundle.held_bytes + bundle.missing_bytes()
            for at in range(bundle.held_bytes, end, records.FRAGMENT_BYTES):
                body = lines.piece_request(bundle.id, at, min(end - at, records.FRAGMENT_BYTES))
                piece = self._uplink.request(lines.GET_PIECE, body, _RESPONSE_MS, _TRIES)
                if not piece:
                    return bundle
                pieces.append(piece)
            bundle.append(pieces)
            if self._clock.now_ms() >= until_ms:
                break
        return bundle
