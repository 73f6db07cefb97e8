import json
from hashlib import sha256
from typing import Any

from sink_controller.flashing.provision import board_files
from sink_controller.site.scenario import Scenario
from sink_controller.site.site import Site

from . import field
from .wiring import wire_devices


class Field(field.Field):
    def __init__(self, site: Site, key: bytes, start_ms: int, update_key: bytes | None = None, **options: Any) -> None:
        self.update_key = update_key or sha256(b"update/" + key).digest()
        self._batteries_j = site.batteries_j
        super().__init__(site, key, start_ms, **options)

    def files_of(self, board_id: str) -> dict[str, bytes]:
        return board_files(self.site.scenario, board_id, self.key, self._batteries_j[board_id], self.update_key)

    def mark_outdated(self) -> None:
        """Before the fleet first runs: make each board report other firmware and settings than it has."""
        for board in self.fleet:
            settings = json.loads(board.files["settings.json"]) | {"firmware": 0, "digest": 0}
            board.files["settings.json"] = json.dumps(settings).encode()

    def rewire(self, scenario: Scenario) -> None:
        for board in self.fleet:
            board.buses.devices.clear()
            board._loads.clear()
        wire_devices(self.fleet, scenario, on_measure=self._note_measurement)
