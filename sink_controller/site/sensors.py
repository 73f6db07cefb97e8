"""The `[[sensors]]` of a scenario: their drivers and wiring, and what boards are told about them."""

import json
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from ..text import alternatives
from . import own_driver, quantities, reading_time
from .calibration import CalibratedTable
from .chips import LAST_GPIO, Chip
from .drivers import BUILT_IN, DEFAULT_ADC_PINS, DRIVERS, Driver, PinUse, RawValue
from .rom_codes import rom_code

Gpio = Annotated[int, Field(ge=0, le=LAST_GPIO, strict=True)]
Duration = Annotated[int, Field(ge=0, le=20_000, strict=True)]

_I2C_ADDRESSES = range(0x08, 0x78)  # The bus reserves the others.
_LONGEST_SUFFIX = 24  # A board keeps these names in its heap, and those of probes in NVS too.
_SUFFIX = re.compile(rf"[A-Za-z0-9_-]{{1,{_LONGEST_SUFFIX}}}")
_PIN_KEYS = ("pin", "power_pin", "sda", "scl")


class SensorTable(CalibratedTable):
    """One `[[sensors]]` entry."""

    driver: str = "adc"
    pin: Gpio | None = None
    sda: Gpio | None = None
    scl: Gpio | None = None
    address: int | None = Field(None, strict=True)
    power_pin: Gpio | None = None
    warm_up_ms: Duration | None = None
    read_ms: Duration | None = None  # with its conversion
    current_ma: float = Field(0, ge=0, le=1000, strict=True)  # while it is powered
    fake: str | None = None

    # For a string of probes.
    probes: tuple[str, ...] = ()
    roms: dict[str, str] = Field(default_factory=dict)

    # For a driver of the user's own.
    values: dict[str, str] = Field(default_factory=dict)  # units, by name
    settings: dict[str, Any] = Field(default_factory=dict)
    convert_ms: Duration | None = None

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str) -> str:
        if driver.lower() in BUILT_IN:
            return driver.lower()
        if not driver.endswith(".py"):
            raise ValueError(f"use {alternatives(BUILT_IN)}, or the path of your own .py file")
        return driver

    @field_validator("address")
    @classmethod
    def _seven_bits(cls, address: int | None) -> int | None:
        if address is not None and address not in _I2C_ADDRESSES:
            raise ValueError("give the 7-bit address, from 0x08 to 0x77. Some datasheets print it doubled")
        return address

    @field_validator("probes", mode="before")
    @classmethod
    def _depths_are_names(cls, probes: Any) -> Any:
        if not isinstance(probes, list | tuple):
            raise ValueError('list a name for each probe, as in ["10cm", "30cm"]')
        return tuple(str(name) if type(name) is int else name for name in probes)

    @field_validator("values", mode="before")
    @classmethod
    def _units_are_optional(cls, values: Any) -> Any:
        if isinstance(values, list | tuple) and all(isinstance(name, str) for name in values):
            return dict.fromkeys(cls._plain_suffixes(values), "")
        if not isinstance(values, dict):
            raise ValueError('list their names, as in ["low", "high"], or give their units, as in {speed = "m/s"}')
        return values

    @field_validator("probes", "values")
    @classmethod
    def _plain_suffixes(cls, names: Any) -> Any:
        for name in names:
            if not _SUFFIX.fullmatch(name):
                raise ValueError(f'for {name!r}, use up to {_LONGEST_SUFFIX} letters, digits, "_" and "-"')
            if list(names).count(name) > 1:
                raise ValueError(f'"{name}" is listed twice: give each its own name')
        return names

    @field_validator("roms")
    @classmethod
    def _distinct_roms(cls, roms: dict[str, str]) -> dict[str, str]:
        roms = {name: rom_code(text) for name, text in roms.items()}
        for (first, rom), (second, other) in combinations(roms.items(), 2):
            if rom == other:
                raise ValueError(f'"{first}" and "{second}" have one code: give each that of its own probe')
        return roms

    @field_validator("settings")
    @classmethod
    def _plain_json(cls, settings: dict[str, Any]) -> dict[str, Any]:
        for key, value in settings.items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise ValueError(f"a board cannot hold {key}: use finite numbers, text, lists and tables") from None
        return settings

    @model_validator(mode="after")
    def _has_only_its_drivers_keys(self) -> Self:
        use, is_own = self._driver.pin, self.kind == "file"
        if not is_own and (keys := self._given("values", "settings", "convert_ms")):
            raise ValueError(f"{keys[0]} is for a driver of your own, not for {self.kind}: remove it")
        if not self._driver.probe_ms and (keys := self._given("probes", "roms")):
            drivers = alternatives(name for name, driver in BUILT_IN.items() if driver.probe_ms)
            raise ValueError(f"{keys[0]} is for a string of probes: remove it, or set driver = {drivers}")
        if not is_own and use is not PinUse.I2C and (keys := self._given("sda", "scl", "address")):
            drivers = alternatives(name for name, driver in BUILT_IN.items() if driver.pin is PinUse.I2C)
            raise ValueError(f"{keys[0]} is for a part on I2C: remove it, or set driver to {drivers} or your own file")
        if strays := sorted(self.roms.keys() - set(self.probes)):
            raise ValueError(f'roms names "{strays[0]}", which is not in probes: add it there, or correct it')
        if None not in (self.read_ms, self.convert_ms) and (self.read_ms or 0) < (self.convert_ms or 0):
            raise ValueError(f"read_ms includes convert_ms: make it {self.convert_ms} or more")
        return self

    @model_validator(mode="after")
    def _wired(self) -> Self:
        driver = self._driver
        if self.pin is None and driver.pin is PinUse.DIGITAL:
            raise ValueError(f"a {self.kind} needs its data pin: add pin = NUMBER")
        if (driver.pin is PinUse.I2C or self._given("sda", "scl", "address")) and None in (self.sda, self.scl):
            raise ValueError("a part on I2C needs both pins of its bus: give sda = NUMBER and scl = NUMBER")
        if self.pin is not None and driver.pin is PinUse.I2C:
            raise ValueError(f"a {self.kind} is wired to sda and scl: remove pin")
        if driver.addresses and self.bus_address not in driver.addresses:
            addresses = " or ".join(f"{each:#x}" for each in driver.addresses)
            raise ValueError(f"a {self.kind} cannot have the address {self.address:#x}: use {addresses}")
        for (first, pin), (second, other) in combinations(self.pins.items(), 2):
            if pin == other:
                raise ValueError(f"{first} and {second} are both {pin}: give one of them another pin")
        return self

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) not in (None, (), {})]

    @property
    def kind(self) -> str:
        return self.driver if self.driver in BUILT_IN else "file"

    @property
    def _driver(self) -> Driver:
        return DRIVERS[self.kind]

    @property
    def module(self) -> str:
        """What the user's driver is called on a board, where a name such as `time` would hide another module."""
        return "driver_" + self.name.replace("-", "_")

    @property
    def pins(self) -> dict[str, int]:
        """Those that it names, by key."""
        return {key: getattr(self, key) for key in self._given(*_PIN_KEYS)}

    @property
    def bus_address(self) -> int | None:
        return self.address or next(iter(self._driver.addresses), None)

    @property
    def keywords(self) -> dict[str, Any]:
        """What the user's driver gets besides its first argument, which is its bus if it has one, and else its pin."""
        wiring = {key: getattr(self, key) for key in self._given("address", "pin") if self.sda is not None}
        return wiring | self.settings

    @property
    def wait_ms(self) -> int:
        if self.warm_up_ms is not None:
            return self.warm_up_ms
        return 0 if self.power_pin is None else self._driver.warm_up_ms

    @property
    def steps(self) -> reading_time.Steps:
        driver, further_probes = self._driver, max(len(self.probes) - 1, 0)
        search_ms, fetch_ms = (further_probes * each_ms for each_ms in driver.probe_ms or (0, 0))
        start_ms, convert_ms = driver.start_ms + search_ms, self.convert_ms or driver.convert_ms
        collect_ms = driver.collect_ms + fetch_ms
        if self.read_ms is not None:
            collect_ms = max(self.read_ms - convert_ms - start_ms, 0)
        unnamed_pins = DEFAULT_ADC_PINS if self.sda is None else ()
        signal_pins = unnamed_pins if self.pin is None else (self.pin,)
        return reading_time.Steps(
            self.wait_ms, start_ms, convert_ms, collect_ms, self.power_pin, self.kind != "adc", signal_pins
        )

    @property
    def raw_values(self) -> tuple[RawValue, ...]:
        if self.probes:
            return tuple(self._driver.values[0]._replace(suffix=f"_{name}") for name in self.probes)
        return tuple(RawValue(unit, suffix=f"_{name}") for name, unit in self.values.items()) or self._driver.values

    def located(self, folder: Path) -> Self:
        paths = {"driver": self.driver if self.kind == "file" else None, "fake": self.fake}
        absolute = {key: str((folder / Path(path).expanduser()).absolute()) for key, path in paths.items() if path}
        return super().located(folder).model_copy(update=absolute)


_DEFAULT = (SensorTable(name=quantities.DEFAULT_NAME),)


def sensors_of(sensors: Sequence[SensorTable], node_id: str | None) -> list[SensorTable]:
    """The sensors of one node, or with None those of the whole network."""
    return [each for each in sensors or _DEFAULT if node_id is None or each.is_on(node_id)]


def check_sensors(sensors: Sequence[SensorTable], node_ids: Sequence[str] | None = None) -> None:
    """Refuse entries that cannot work together. With `node_ids`, also those that name a node that is not there."""
    for sensor in sensors:
        if sensor.kind == "file":
            driver_source(sensor)
        if node_ids is not None and (unknown := sorted(set(sensor.nodes or ()) - set(node_ids))):
            raise InputError(
                f'sensors: "{sensor.name}" lists the node "{unknown[0]}", which the scenario does not have. '
                "Correct its nodes."
            )
    for node_id in [quantities.ANY_NODE, *quantities.singled_out(sensors)]:
        who = f'node "{node_id}"' if node_id else "each node"
        quantities.check_values(sensors, node_id, who)
        _check_board(sensors_of(sensors, node_id), who)


def _check_board(sensors: Sequence[SensorTable], who: str) -> None:
    for first, second in combinations(sensors, 2):
        both = f'sensors: "{first.name}" and "{second.name}" both'
        if first.kind == second.kind == "file" and first.module == second.module:
            raise InputError(f'sensors: two drivers on {who} have the name "{second.name}". Rename one of them.')
        shared = _shareable_pins(first, second)
        if clashes := sorted(set(first.pins.values()) & set(second.pins.values()) - shared):
            cure = "Give one of them another pin."
            if first.sda is not None and second.sda is not None:
                cure += " To share a bus, give both the same sda and the same scl."
            raise InputError(f"{both} use pin {clashes[0]} on {who}. {cure}")
        address = first.bus_address
        # The user's drivers may each read their own part of one device.
        if address and first.sda in shared and address == second.bus_address and {first.kind, second.kind} != {"file"}:
            raise InputError(
                f"{both} have the address {address:#x} on one bus on {who}. "
                "Wire one for its other address and give that as its address, or put it on other pins."
            )


def _shareable_pins(first: SensorTable, second: SensorTable) -> set[int | None]:
    shared = {first.power_pin} & {second.power_pin}
    if (first.sda, first.scl) == (second.sda, second.scl):
        shared |= {first.sda, first.scl}
    # Two calibrations of one voltage are fine, and so is a bus that the user's drivers share.
    if first.kind == second.kind and DRIVERS[first.kind].pin is not PinUse.DIGITAL:
        shared |= {first.pin} & {second.pin}
    return shared


def driver_source(sensor: SensorTable) -> bytes:
    where = f'sensors: the driver of "{sensor.name}", {sensor.driver},'
    if sensor.sda is not None and (twice := sorted(sensor.settings.keys() & sensor._given("address", "pin"))):
        raise InputError(f"{where} would get {twice[0]} twice. Remove it from settings.")
    call = own_driver.Call("pin" if sensor.sda is None else "bus", tuple(sensor.keywords), bool(sensor.convert_ms))
    return own_driver.checked_source(Path(sensor.driver), call, where)


def board_specs(sensors: Sequence[SensorTable], node_id: str) -> list[dict[str, Any]]:
    """What `node_firmware.sensors.read` takes, as JSON for the board's settings."""
    specs = []
    for sensor, codes in zip(sensors_of(sensors, node_id), quantities.codes_of(sensors, node_id), strict=True):
        is_own = sensor.kind == "file"
        extras = {
            "warm_up_ms": sensor.wait_ms,
            "address": None if is_own else sensor.bus_address,
            "probes": list(sensor.probes),
            "roms": sensor.roms,
            "values": list(sensor.values),
            "keywords": sensor.keywords if is_own else None,
            "convert_ms": sensor.convert_ms,
        }
        spec: dict[str, Any] = {"driver": sensor.module if is_own else sensor.kind, "codes": codes}
        specs.append(spec | sensor.pins | {key: value for key, value in extras.items() if value})
    return specs


def driver_files(sensors: Sequence[SensorTable], node_id: str) -> dict[str, bytes]:
    """The user's drivers that this node needs, by their path on the board."""
    return {f"{each.module}.py": driver_source(each) for each in sensors_of(sensors, node_id) if each.kind == "file"}


def timeline(sensors: Sequence[SensorTable], node_id: str, chip: Chip | None = None) -> reading_time.Timeline:
    return reading_time.timeline([sensor.steps for sensor in sensors_of(sensors, node_id)], chip)


def awake_ms(sensors: Sequence[SensorTable], node_id: str, chip: Chip | None = None) -> int:
    """How long one reading takes on this node, light sleep included."""
    return timeline(sensors, node_id, chip).total_ms
