"""A strip of APA106 LEDs, which take red first."""

import neopixel


class APA106(neopixel.NeoPixel):
    ORDER = (0, 1, 2, 3)
