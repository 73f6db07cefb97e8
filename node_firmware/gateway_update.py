"""A gateway's part in an update: fetch bundles over the serial line, serve the nodes' one, and install its own."""

import machine
from micropython import const

from . import installer, lines, records, trial
from .bundle import Bundle
from .clock import Clock
from .dissemination import Dissemination
from .offers import Offer
from .radio import Radio
from .settings import Settings
from .timing import UPDATE_WAITS, SyncLayout
from .uplink import Uplink

_RESPONSE_MS = const(500)
_TRIES = const(3)
_PAGE_MS = const(1500)  # to fetch one more page, with room to spare
_ROUNDS_TO_REJOIN = const(3)
_SPARE_RESETS = const(2)  # The chip's own USB port goes away in deep sleep, and opening it again may reset the board.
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

    def after_round(
        self, end_ms: int, layout: SyncLayout, has_synced: bool, has_heard: bool, gets_reports: bool
    ) -> None:
        """Once the bridge has taken it. This does not return if the gateway has an update of its own to start."""
        on_trial = trial.current()
        if on_trial and has_synced and on_trial.stage >= (trial.REJOINED if gets_reports else trial.ALONE):
            on_trial.confirm()
        elif on_trial and has_heard and on_trial.stage == trial.JOINING:
            on_trial.extend(trial.confirming_ms(layout), trial.REJOINED)
        if layout.flags & UPDATE_WAITS:
            # New firmware must hear the nodes as soon as this one does, and no sooner.
            is_quick = gets_reports and has_heard and not has_synced
            span_ms = _ROUNDS_TO_REJOIN * layout.round_ms if is_quick else trial.confirming_ms(layout)
            self._take_offers(end_ms - _PAGE_MS, span_ms, trial.JOINING if gets_reports else trial.ALONE)

    def _take_offers(self, until_ms: int, span_ms: int, stage: int) -> None:
        for record in records.split(self._uplink.request(lines.GET_OFFERS, b"", _RESPONSE_MS) or b""):
            offer = Offer(record)
            try:
                if installer.prepare(self._settings, offer, self._fetch(offer, until_ms)) is not None:
                    installer.begin_trial(span_ms, _NO_LIMIT_MS, stage, _SPARE_RESETS)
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
