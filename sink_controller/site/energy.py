"""Energy profiles: what a board draws in each state, and what the paper charges for a reading."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from .chips import CHIP_PROFILES

# The sources of these figures are in docs/energy.md.
PROFILES: dict[str, Mapping[str, float]] = {
    "paper": {
        "sense_j_per_bit": 2.5e-6,
        "receive_j_per_bit": 0.5e-6,
        "circuit_j_per_bit": 5e-6,
        "amplifier_j_per_bit_m2": 100e-12,
    },
    **CHIP_PROFILES,
}
BROWN_OUT_SHARE = 0.01  # A cell with less than this left cannot give a chip's radio its current.
_YEAR_S = 365.25 * 86_400

if TYPE_CHECKING:
    ProfileName = str
else:
    ProfileName = Literal[*PROFILES]


class EnergyProfile(BaseModel):
    """The scenario's `[energy]` table. A figure that is left out comes from the named profile, or is zero."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    profile: ProfileName = "paper"

    packet_bits: PositiveInt = 128
    sense_j_per_bit: NonNegativeFloat = 0
    receive_j_per_bit: NonNegativeFloat = 0
    circuit_j_per_bit: NonNegativeFloat = 0
    amplifier_j_per_bit_m2: NonNegativeFloat = 0

    # Behind a linear regulator the cell gives the same current as the chip takes, at the cell's voltage.
    battery_v: PositiveFloat = 3.7
    cpu_ma: NonNegativeFloat = 0  # booting too
    listen_ma: NonNegativeFloat = 0  # while the radio starts too
    send_ma: NonNegativeFloat = 0
    light_sleep_ua: NonNegativeFloat = 0
    deep_sleep_ua: NonNegativeFloat = 0
    boot_ms: NonNegativeFloat = 418
    radio_start_ms: NonNegativeFloat = 49
    self_discharge_percent_per_year: float = Field(0, ge=0, le=1000)  # of the capacity; NiMH can lose 30% a month

    @model_validator(mode="before")
    @classmethod
    def _fill_from_profile(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {**PROFILES.get(str(table.get("profile", "paper")), {}), **table}

    @property
    def has_measured_boot(self) -> bool:
        return "boot_ms" in self.model_fields_set

    @property
    def sense_j(self) -> float:
        """Equation (10), for one reading."""
        return self.packet_bits * self.sense_j_per_bit

    @property
    def receive_j(self) -> float:
        """Equation (11), for one reading."""
        return self.packet_bits * self.receive_j_per_bit

    def send_j(self, distance_m: Any) -> Any:
        """Equation (12), for one reading over a distance or an array of them."""
        return self.packet_bits * (self.circuit_j_per_bit + self.amplifier_j_per_bit_m2 * distance_m**2)

    def watts(self, current_ma: float) -> float:
        return current_ma * 1e-3 * self.battery_v

    def self_discharge_w(self, capacity_j: float) -> float:
        return capacity_j * self.self_discharge_percent_per_year / 100 / _YEAR_S

    def joules(self, charge_mah: float) -> float:
        return charge_mah * 3.6 * self.battery_v
