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
_QUIET_SYNCS = const(3)  # Fewer may be chance.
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
        self, end_ms: int, layout: SyncLayout, has_synced: bool, has_data: bool, quiet_syncs: tuple[int, int]
    ) -> None:
        """Once the bridge has taken it. This does not return if the gateway has an update of its own to start.

        `quiet_syncs` counts the syncs since a node last reported, and since one was heard at all.
        """
        since_report, since_frame = quiet_syncs
        has_reports = has_synced and not since_report
        if on_trial := trial.current():
            stage = on_trial.stage
            if (has_reports and stage == trial.REJOINED) or (has_synced and stage == trial.HEARING_ENOUGH):
                on_trial.confirm()
            elif has_data and stage in (trial.JOINING, trial.LISTENING):
                on_trial.extend(trial.confirming_ms(layout), stage + 1)
        if not layout.flags & UPDATE_WAITS:
            return
        for record in records.split(self._uplink.request(lines.GET_OFFERS, b"", _RESPONSE_MS) or b""):
            offer = Offer(record)
            try:
                bundle = self._fetch(offer, end_ms - _PAGE_MS)
                # New firmware must hear what this one hears. So a trial waits for a round that shows what that is.
                is_telling = has_data or has_reports or since_frame >= _QUIET_SYNCS
                if is_telling and installer.prepare(self._settings, offer, bundle) is not None:
                    self._begin_trial(layout, has_data, since_report < _QUIET_SYNCS)
            except OSError as error:
                installer.note_flash_failure(offer, error)

    def _begin_trial(self, layout: SyncLayout, gets_data: bool, gets_reports: bool) -> None:
        if gets_data:
            span_ms, stage = _ROUNDS_TO_REJOIN * layout.round_ms, trial.JOINING if gets_reports else trial.LISTENING
        else:
            span_ms, stage = trial.confirming_ms(layout), trial.REJOINED if gets_reports else trial.HEARING_ENOUGH
        installer.begin_trial(span_ms, _NO_LIMIT_MS, stage, _SPARE_RESETS)
        self._radio.off()
        machine.deepsleep(1)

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
