"""One emulated ESP32. Its parts take and give plain data, so that either interpreter can sit in front of them."""
