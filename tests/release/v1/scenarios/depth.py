def read(pin):
    return pin + 0.125
