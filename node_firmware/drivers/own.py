"""Calls a user's driver, whose module is the spec's "driver". docs/sensors.md says what that may define."""

from ._common import each_alone, i2c_bus, thousandths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..nvs import Memory
    from ._common import Spec, Started, Values


def start(spec: "Spec", _memory: "Memory") -> "Started":
    module = __import__(spec["driver"])
    wired_to = i2c_bus(spec) if "sda" in spec else spec.get("pin")
    keywords = spec.get("keywords", {})
    if "convert_ms" in spec:
        module.start(wired_to, **keywords)

    def collect(_: "Spec") -> "Values":
        answer = module.read(wired_to, **keywords)
        if "values" not in spec:
            return [thousandths(answer)]
        if not isinstance(answer, dict):
            raise TypeError("the driver gave no dict")
        return each_alone(spec, spec["values"], lambda name: thousandths(answer[name]))

    # `read` may block for long, so let the other sensors start converting first.
    return spec.get("convert_ms", 1), collect
