"""Saves CPython from making a firmware's classes anew at each boot, which is slow and leaves cycles to collect.

Each boot still runs every module from its top, in an emptied namespace. Only a class statement that must give the same
class again gives the old one: the compiler marks those, and the class must be as it was made. A method is tied to its
namespace, so that object is kept too. Nothing is kept after a boot whose code may run later than the boot itself.
"""

import builtins
from operator import is_
from types import FunctionType, ModuleType
from typing import Any, NamedTuple


class _KeptClass(NamedTuple):
    made: type
    namespace: dict[str, Any]
    members: dict[str, Any]

    def is_unchanged(self) -> bool:
        # Equal is not enough, since 0 == False == 0.0.
        members = vars(self.made)
        return members == self.members and all(map(is_, members.values(), self.members.values()))


class Reusable:
    """What one board keeps from boot to boot."""

    def __init__(self) -> None:
        self.builtins: dict[str, Any] = {}
        self.modules: dict[str, ModuleType] = {}  # emptied, and not in use
        self._classes: dict[str, _KeptClass] = {}

    def module(self, name: str) -> ModuleType:
        module = self.modules.pop(name, None) or ModuleType(name)
        ModuleType.__init__(module, name)
        return module

    def build_class(
        self,
        body: FunctionType,
        name: str,
        /,
        *bases: Any,
        __reusable__: str = "",
        __called__: str = "",
        **options: Any,
    ) -> Any:
        """The firmware's `__build_class__`. `__reusable__` is the compiler's mark, and names the class statement.

        `__called__` is the true name of a class that was compiled under another.
        """
        kept = self._classes.get(__reusable__)
        if kept and kept.namespace is body.__globals__ and kept.is_unchanged():
            return kept.made
        made = builtins.__build_class__(body, __called__ or name, *bases, **options)
        if __called__:
            made.__qualname__ = __called__
        if __reusable__:
            self._classes[__reusable__] = _KeptClass(made, body.__globals__, dict(vars(made)))
        return made
