"""Built-in modules of a board that CPython lacks. Few programs use them, so each loads when it is first imported."""

from importlib import import_module
from types import ModuleType

ON_DEMAND = frozenset({"cryptolib", "framebuf"})


def on_demand(name: str) -> ModuleType:
    """A new module, with only the names that a board has."""
    source = import_module(f"{__package__}.{name}")
    module = ModuleType(name)
    vars(module).update({each: getattr(source, each) for each in source.__all__})
    return module
