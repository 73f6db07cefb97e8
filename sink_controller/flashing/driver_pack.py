"""The sensor drivers as one file, which only a node with such a sensor loads."""

from collections.abc import Mapping

from sink_controller.errors import InputError

from .compiling import compiled, require_compilable
from .definitions import Symbol
from .packing import pack

_FOLDER = "drivers/"
_INDEX = "__init__"


def driver_pack(sources: Mapping[str, bytes], name: str) -> dict[str, bytes]:
    """The module `name`, which offers each driver's `start` under the name of its file."""
    drivers = {key.removeprefix(_FOLDER): source for key, source in sources.items() if key.startswith(_FOLDER)}
    kinds = sorted(kind for kind in drivers if not kind.startswith("_"))
    index = "".join(f"from .{kind} import start as {kind}\n" for kind in kinds).encode()
    packs = pack(drivers | {_INDEX: index}, [Symbol(_INDEX, kind) for kind in kinds], name)
    try:
        return {path.removesuffix(".py") + ".mpy": compiled(path, source) for path, source in packs.items()}
    except InputError:
        # Nobody can find a line of the pack.
        require_compilable({f"{_FOLDER}{module}.py": source for module, source in drivers.items()})
        raise
