"""Enough of WebREPL for a boot.py that starts it to go on. The emulator has no REPL to serve, and says so."""


def start(port: int = 8266, password: str | None = None, accept_handler: object = ...) -> None:
    if accept_handler is None:
        raise NotImplementedError("WebREPL in the foreground is not emulated")
    if password is None:
        try:
            password = __import__("webrepl_cfg").PASS
        except Exception:
            # A board does not stop at this message either, and then fails on the missing password.
            print("WebREPL is not configured, run 'import webrepl_setup'")
    if password is None:
        raise TypeError("can't convert 'NoneType' object to str implicitly")
    print("WebREPL is not emulated: nothing listens on port", port)


def start_foreground(port: int = 8266, password: str | None = None) -> None:
    start(port, password, None)


def stop() -> None:
    """Nothing was listening."""
