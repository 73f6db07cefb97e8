"""machine.Pin."""

from ._link import as_int, board, pin_number, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_pins = board.pins


def _gpio(pin: Any) -> int:
    number = pin_number(pin)
    if not isinstance(pin, Pin):  # A Pin was checked when it was made.
        _pins.require_pin(number)
    return number


class Pin:
    __slots__ = ("_id",)  # On CPython the objects outlive a boot, so they must carry nothing of it.
    _id: int
    IN, OUT, OPEN_DRAIN = 1, 3, 7
    PULL_DOWN, PULL_UP = 1, 2
    IRQ_RISING, IRQ_FALLING = 1, 2
    WAKE_LOW, WAKE_HIGH = 4, 5
    DRIVE_0, DRIVE_1, DRIVE_2, DRIVE_3 = 0, 1, 2, 3

    def __new__(cls, *args: Any, **settings: Any) -> Any:
        if cls is not Pin:
            return object.__new__(cls)
        return _PINS[_gpio(args[0] if args else settings.get("id"))]

    def __init__(self, id: Any, mode: int | None = None, pull: int | None = -1, **settings: Any) -> None:
        if type(self) is not Pin:
            self._id = _gpio(id)
        if mode is not None or pull != -1 or settings:
            self.init(mode, pull, **settings)

    def init(
        self,
        mode: int | None = None,
        pull: int | None = -1,
        *,
        value: object = None,
        drive: int | None = None,
        hold: object = None,
    ) -> None:
        if drive is not None:
            _pins.set_drive(self._id, as_int(drive))
        level, held = None if value is None else int(bool(value)), None if hold is None else bool(hold)
        _pins.configure(self._id, None if mode == -1 else mode, pull, level, held)

    def value(self, _x: object = ...) -> int | None:
        if _x is ...:  # None is a value like any other, and writes 0.
            return _pins.read(self._id)
        _pins.configure(self._id, None, -1, int(bool(_x)), None)
        return None

    def __call__(self, _x: object = ...) -> int | None:
        return Pin.value(self, _x)

    def on(self) -> None:
        Pin.value(self, 1)  # As in C, a subclass's own `value` plays no part.

    def off(self) -> None:
        Pin.value(self, 0)

    def toggle(self) -> None:
        _pins.toggle(self._id)

    def irq(self, *args: Any, **settings: Any) -> Any:
        if args or settings:
            _set_irq(Pin(self), *args, **settings)
        return state.setdefault(f"irq{self._id}", IRQ(self._id))

    def __repr__(self) -> str:
        return _pins.describe(self._id)


# A board has one object for each GPIO, in flash. Made here, they take none of the firmware's heap either.
_PINS = [object.__new__(Pin) for _ in range(49)]
for _number, _each in enumerate(_PINS):
    _each._id = _number


class IRQ:
    def __init__(self, number: int) -> None:
        self._id = number

    def __call__(self) -> None:
        board.cpu.schedule(f"pin{self._id}")

    def trigger(self, _trigger: int | None = None) -> int:
        before = _pins.trigger_of(self._id)
        if _trigger is not None:
            _pins.set_trigger(self._id, as_int(_trigger))
        return before


def _set_irq(pin: Pin, handler: Any = None, trigger: int = 3, wake: Any = None) -> None:
    if as_int(trigger) in (Pin.WAKE_LOW, Pin.WAKE_HIGH) and wake is not None:
        if not (isinstance(wake, int) and 2 <= wake <= 7):
            raise ValueError("bad wake value")
        _pins.wake_on.arm_by_irq(pin._id, trigger == Pin.WAKE_HIGH, wake)  # A board drops this call's handler too.
    else:
        state[f"pin{pin._id}"] = None if handler is None else (handler, pin)
        _pins.set_irq(pin._id, 0 if handler is None else trigger)
