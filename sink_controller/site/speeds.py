"""How long things take on each chip, at the 160 MHz of MicroPython's stock images. docs/emulator.md has the sources."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Speed:
    pystones_per_s: float
    sha256_bytes_per_us: float
    flash_read_us: float  # one small read, without its transfer
    wake_ms: float  # from deep sleep until our firmware is ready to sense; a test holds it to the emulator
    drivers_ms: int  # to load the file of sensor drivers; likewise


ESP32_SPEED = Speed(pystones_per_s=1802, sha256_bytes_per_us=6, flash_read_us=114, wake_ms=320, drivers_ms=59)
# No pystone figure is published for these two, so they are given the first ESP32's.
ESP32_C3_SPEED = Speed(pystones_per_s=1802, sha256_bytes_per_us=90, flash_read_us=22, wake_ms=247, drivers_ms=34)
ESP32_S3_SPEED = ESP32_C3_SPEED
