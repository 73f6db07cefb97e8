"""The `fleet` fixture. Pytest loads this file in every project where wsn3d is installed, so it imports lazily."""

import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from emulator.fleet import Fleet

_FLEETS = pytest.StashKey[list["Fleet"]]()
_STORIES = 3  # of the last fleets, since a test of power cuts builds one for each cut


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("wsn3d", "emulated ESP32 fleets")
    group.addoption("--fleet-seed", type=int, metavar="N", help="the seed of fleets that name none (default: 1)")
    group.addoption(
        "--fleet-runtime", choices=("cpython", "micropython"), help="the interpreter of fleets that name none"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup() -> None:
    if sys.gettrace() and "coverage" in sys.modules:  # Any test may build a fleet, with the fixture or without.
        from emulator.runtime.debugging import let_coverage_follow_boards

        let_coverage_follow_boards()


@pytest.fixture
def fleet(request: pytest.FixtureRequest) -> Iterator[Callable[..., "Fleet"]]:
    """Builds wsn3d.Fleet objects and closes them. A relative firmware folder is first sought beside the test file."""
    from . import Fleet

    fleets = request.node.stash.setdefault(_FLEETS, [])
    chosen = {name: request.config.getoption(f"fleet_{name}") for name in ("seed", "runtime")}
    defaults = {name: value for name, value in chosen.items() if value is not None}

    def located(image: Any) -> Any:
        if callable(image):
            return lambda board_id: located(image(board_id))
        if isinstance(image, str | os.PathLike) and (beside := request.path.parent / Path(image)).exists():
            return beside
        return image

    def build(firmware: Any, *args: Any, **options: Any) -> "Fleet":
        built = Fleet(located(firmware), *args, **defaults | options)
        fleets.append(built)
        if (defaults | options).get("runtime") == "micropython":
            _warn_of_blind_tools(request.config)
        return built

    yield build
    while fleets:
        fleets.pop().close()


def _warn_of_blind_tools(config: pytest.Config) -> None:
    for flag, option in (("--cov", "cov_source"), ("--pdb", "usepdb"), ("--showlocals", "showlocals")):
        if config.getoption(option, None):
            warnings.warn(
                f"{flag} cannot see firmware under the micropython runtime: use the cpython one.", stacklevel=1
            )


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        report.sections += [("wsn3d fleet", built.story()) for built in item.stash.get(_FLEETS, [])[-_STORIES:]]
