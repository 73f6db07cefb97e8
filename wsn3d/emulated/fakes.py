"""Find and call the function that makes a sensor's emulated devices: the user's own, or its built-in driver's."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from emulator.board import sensors
from emulator.board.devices import Device, Wiring
from sink_controller.errors import InputError
from sink_controller.site.sensors import SensorTable


class Fakes:
    """Each user's file is loaded once for a fleet, so that no state of one run reaches the next."""

    def __init__(self) -> None:
        self._loaded: dict[str, ModuleType] = {}

    def make(self, sensor: SensorTable, wiring: Wiring) -> list[Device] | None:
        """None if nothing acts out this sensor."""
        if sensor.fake:
            return self._make_users(sensor.fake, wiring, f'sensors: the fake of "{sensor.name}", {sensor.fake},')
        if importlib.util.find_spec(name := f"{sensors.__name__}.{sensor.kind}"):
            return _listed(importlib.import_module(name).fake(wiring))
        return None

    def _make_users(self, path: str, wiring: Wiring, where: str) -> list[Device]:
        if path not in self._loaded:
            try:
                source = Path(path).read_bytes()
            except OSError as error:
                raise InputError(f"{where} cannot be read: {error.strerror}. Correct its path.") from error
            module = ModuleType(f"wsn3d_fake_{Path(path).stem}")
            module.__file__ = path
            sys.modules[module.__name__] = module  # Dataclasses look for their module there.
            _run(lambda: exec(compile(source, path, "exec"), vars(module)), path, where)
            self._loaded[path] = module
        fake = getattr(self._loaded[path], "fake", None)
        if not callable(fake):
            raise InputError(f"{where} has no function fake. Add `def fake(wiring):`, which returns a device.")
        devices = _listed(_run(lambda: fake(wiring), path, where))
        if not all(isinstance(each, Device) and hasattr(each, "power_pin") for each in devices):
            raise InputError(
                f"{where} gave no device. Return one from wsn3d.devices, or a list of them. "
                "A subclass must call super().__init__."
            )
        if any(hasattr(each, "board") for each in devices):
            raise InputError(f"{where} gave one device to two nodes. Make a new one in each call of fake.")
        return devices


def _listed(made: object) -> list[Device]:
    return list(made) if isinstance(made, list | tuple) else [made]  # type: ignore[list-item]


def _run(users_code: Callable[[], object], path: str, where: str) -> object:
    try:
        return users_code()
    except Exception as error:
        lines = [entry.lineno for entry in traceback.extract_tb(error.__traceback__) if entry.filename == path]
        place = f" in line {lines[-1]}" if lines else ""
        raise InputError(f"{where} failed{place}: {type(error).__name__}: {error}. Correct it.") from error
