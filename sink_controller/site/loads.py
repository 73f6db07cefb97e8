"""What drains a cell besides the board, for the planner and for a node's own count. Nothing does on mains."""

from .scenario import Scenario
from .sensors import sensors_of, timeline


def standing_w(scenario: Scenario, node_id: str, battery_j: float) -> float:
    """The drain that never stops: self-discharge, and the sensors that have no power pin."""
    if node_id in scenario.nodes.mains:
        return 0.0
    always_ma = sum(each.current_ma for each in sensors_of(scenario.sensors, node_id) if each.power_pin is None)
    return scenario.energy.watts(always_ma) + scenario.energy.self_discharge_w(battery_j)


def reading_j(scenario: Scenario, node_id: str) -> float:
    """What the sensors with a power pin draw for one reading. A pin is on until its last sensor is read."""
    if node_id in scenario.nodes.mains:
        return 0.0
    powered_ms = timeline(scenario.sensors, node_id, scenario.chip).powered_ms
    switched = [each for each in sensors_of(scenario.sensors, node_id) if each.power_pin is not None]
    charge_uc = sum(each.current_ma * powered_ms[each.power_pin] for each in switched)
    return charge_uc * 1e-6 * scenario.energy.battery_v
