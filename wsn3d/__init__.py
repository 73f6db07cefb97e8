"""The public API. Names load on first use, so that `import wsn3d` stays cheap."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator.board.board import FirmwareCrash
    from emulator.fleet import Fleet
    from emulator.power_cuts import PowerCut, power_cuts
    from emulator.wifi.access_point import AccessPoint
    from sink_controller.errors import InputError
    from sink_controller.planning.plan import Outcome, Plan, Status, Stretch
    from sink_controller.planning.problem import Problem

    from .emulated.network import Network

__all__ = [
    "AccessPoint",
    "FirmwareCrash",
    "Fleet",
    "InputError",
    "Network",
    "Outcome",
    "Plan",
    "PowerCut",
    "Problem",
    "Status",
    "Stretch",
    "power_cuts",
]

_HOMES = {
    "AccessPoint": "emulator.wifi.access_point",
    "FirmwareCrash": "emulator.board.board",
    "Fleet": "emulator.fleet",
    "InputError": "sink_controller.errors",
    "Network": "wsn3d.emulated.network",
    "Outcome": "sink_controller.planning.plan",
    "Plan": "sink_controller.planning.plan",
    "PowerCut": "emulator.power_cuts",
    "Problem": "sink_controller.planning.problem",
    "Status": "sink_controller.planning.plan",
    "Stretch": "sink_controller.planning.plan",
    "power_cuts": "emulator.power_cuts",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wsn3d' has no attribute {name!r}")
    from .shadowing import load

    return getattr(load(_HOMES[name]), name)
