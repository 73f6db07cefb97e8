"""Give a board its MicroPython image, the firmware and an identity, over its serial port."""
