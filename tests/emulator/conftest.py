import textwrap

import pytest

from wsn3d import Fleet

RADIO = """\
import espnow, machine, network, time
ALL = b"\\xff" * 6
wlan = network.WLAN(0); wlan.active(True)
e = espnow.ESPNow(); e.active(True); e.add_peer(ALL)
"""
CHECKS = """\
def raises(kind, function, *args, **kwargs):
    try:
        function(*args, **kwargs)
    except kind as error:
        return error.args
    raise AssertionError("nothing was raised")
"""


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request, tool):
    if request.param == "micropython":
        tool("micropython")
    return request.param


@pytest.fixture
def boards(fleet):
    """boards(a="source", b="source") is a fleet of those programs, 10 m apart on a line unless `at` places them.

    A program that starts with "#radio" finds ESP-NOW ready as `e`, and `raises` is there for all.
    A board's MAC is in the others' files, under its id.
    """

    def build(*, files=None, at=None, options=None, **sources) -> Fleet:
        def firmware(name):
            source = textwrap.dedent(sources[name]).lstrip("\n")
            return {"boot.py": CHECKS + (RADIO if source.startswith("#radio") else ""), "main.py": source} | (
                files or {}
            )

        net = fleet(firmware, at or {name: (10 * n, 0) for n, name in enumerate(sources)}, **options or {})
        for board in net:
            board.files.update({other.id: other.mac for other in net})
        return net

    return build


@pytest.fixture
def run(boards, runtime):
    """run(a="source") runs the programs on either interpreter. Each must reach its end, so its asserts have run."""

    def finish(*, seconds=10, prepare=None, files=None, options=None, **sources) -> Fleet:
        ended = {name: textwrap.dedent(source) + "\nprint('end')" for name, source in sources.items()}
        net = boards(files=files, options={"runtime": runtime} | (options or {}), **ended)
        if prepare:
            prepare(net)
        net.run(seconds)
        assert all(board.console.endswith("end\n") for board in net)
        return net

    return finish


@pytest.fixture
def same_run(boards, tool):
    """same_run(a="source") gives each board's console, once both interpreters have given the same run."""
    tool("micropython")

    def compare(*, seconds=10, prepare=None, options=None, **given) -> dict[str, str]:
        outcomes = []
        for runtime in ("cpython", "micropython"):
            net = boards(options={"runtime": runtime} | (options or {}), **given)
            writes = []
            for board in net:
                board.on_serial = lambda data, net=net, writes=writes: writes.append((net.now_us, data))
            if prepare:
                prepare(net)
            net.run(seconds)
            outcomes.append(({board.id: board.console for board in net}, writes))
        assert outcomes[0] == outcomes[1]
        return outcomes[0][0]

    return compare
