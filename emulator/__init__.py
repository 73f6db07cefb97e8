"""Virtual ESP32 boards on a shared radio channel, in virtual time."""
