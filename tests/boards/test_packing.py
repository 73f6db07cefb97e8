"""A packed program behaves as its loose modules do, or is refused."""

import ast
import subprocess
import sys

import pytest

from sink_controller.errors import InputError
from sink_controller.flashing.definitions import Symbol
from sink_controller.flashing.firmware import installed_files, program_files
from sink_controller.flashing.packing import pack
from sink_controller.flashing.shortening import names_to_keep, shortened

RUN = Symbol("main", "run")


def packed(exports=(RUN,), **modules):
    packs = pack({name: text.encode() for name, text in modules.items()}, exports, "app")
    return {name: content.decode() for name, content in packs.items()}


def program(printed, **modules):
    return printed, modules


PROGRAMS = {
    "one name in two modules": program(
        "1 2 3",
        main="from . import a, b\ndef f(): return 3\ndef run(): print(a.f(), b.f(), f())",
        a="def f(): return 1",
        b="def f(): return 2",
    ),
    "a variable hides a name": program(
        "7 1 [5] 2",
        main="from .a import size as n\nx = [2]\n"
        "def run(size=7):\n print(size, n(), [x for x in [5]], [x for x in x][0])",
        a="def size(): return 1",
    ),
    "a variable has the entry point's name": program(
        "again",
        main="def run(again=False):\n from .a import go\n print('again') if again else go(1)",
        a="from .main import run as start\ndef go(run): start(run)",
    ),
    "another module has the entry point's name": program(
        "1", main="from . import a\ndef run(): print(a.run())", a="def run(): return 1"
    ),
    "the entry point is imported": program("1", main="from .a import go as run", a="def go(): print(1)"),
    "the new name is taken too": program(
        "1 2 3",
        main="from . import a\ndef f(): return 2\ndef run(a__f=3): print(a.f(), f(), a__f)",
        a="def f(): return 1",
    ),
    "a built-in is redefined in another module": program(
        "2 0", main="from . import a\ndef run(): print(len('ab'), a.len('ab'))", a="def len(x): return 0"
    ),
    "a name is missing": program(
        "missing",
        main="from . import a\ndef run():\n a.f()\n try: f()\n except NameError: print('missing')",
        a="def f(): pass",
    ),
    "class bodies": program(
        "1 5 4 9",
        main="from .a import size as n\nX = 9\nclass C:\n size = 5\n X = 4\n first = n()\n def get(self): return X\n"
        "def run(): print(C.first, C.size, C.X, C().get())",
        a="def size(): return 1",
    ),
    "an assignment inside a comprehension": program(
        "2 1", main="last = 1\ndef f():\n [last := n for n in (1, 2)]\n return last\ndef run(): print(f(), last)"
    ),
    "constants": program(
        "1 -3 x 8 4",
        main="from micropython import const\nfrom . import a\nA = const(-1)\n_B: int = const(A * 3)\n"
        "_S = const('x')\nSHIFT = const(1 << 3)\n"
        "def run():\n from . import b\n print(A ** 2, _B, b.get(), SHIFT, a.C.SHIFT)\ndef s(): return _S",
        a="class C:\n SHIFT = 4",
        b="from .main import s\ndef get(): return s()",
    ),
    "a module through a module": program(
        "1 1",
        main="from . import a\nfrom .a import b as c\ndef run(): print(a.b.X, c.X)",
        a="from . import b",
        b="X = 1",
    ),
    "a late import after a closure that uses it": program(
        "1", main="def run():\n get = lambda: a.f()\n from . import a\n print(get())", a="def f(): return 1"
    ),
    "a late module shares state": program(
        "[1, 2] 0",
        main="LOG = []\nAT_START = len(LOG)\ndef run():\n LOG.append(1)\n from .a import f\n print(LOG, f())",
        a="from . import main\ndef f():\n from .b import TWO\n main.LOG.append(TWO)\n return main.AT_START",
        b="TWO = 2",
    ),
    "definitions that nothing names have their effects": program(
        "package\nearly ['f', 'k']\nlate",
        __init__="_ = print('package')",
        main="from . import a\ndef run():\n print('early', sorted(a.TABLE))\n from . import b\n"
        "def unused():\n from . import c",
        a="TABLE = {}\ndef add(f): TABLE['f'] = f\n@add\ndef f(): pass\nTABLE['k'] = 1",
        b="_ = print('late')",
        c="_ = print('never')",
    ),
    "libraries": program(
        "loaded\n3 3",
        main="import noisy\nimport shelf.inner as inner\nfrom shelf.inner import X\ndef run(): print(inner.X, X)",
    ),
    "type checking": program(
        "False 2",
        main="TYPE_CHECKING = False\nif TYPE_CHECKING:\n from .absent import T\nelse:\n T = 2\nx: T\n"
        "def run(a: 'T' = 0) -> None: print(TYPE_CHECKING, T)",
    ),
}
LIBRARIES = {"noisy.py": "print('loaded')", "shelf/__init__.py": "", "shelf/inner.py": "X = 3"}


@pytest.mark.parametrize("case", PROGRAMS)
def test_a_pack_prints_what_its_modules_do(case, tmp_path, tool):
    printed, modules = PROGRAMS[case]
    loose = {f"loose/{name}.py": text for name, text in ({"__init__": ""} | modules).items()}
    for name, text in (LIBRARIES | loose | packed(**modules)).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    for interpreter, module in ((tool("micropython"), "loose.main"), (tool("micropython"), "app"), (None, "app")):
        command = [interpreter] if interpreter else [sys.executable, "-SB"]
        done = subprocess.run(
            [*command, "-c", f"from {module} import run; run()"], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.stdout + done.stderr).strip() == printed, command


@pytest.mark.parametrize(
    ("main", "cause"),
    [
        ("X = 1\nY = [X]\nX = 2", "line 3 .* gives X a second meaning"),
        ("def f(): pass\nf = [f]", "gives f a second meaning"),
        ("from .a import X\nX = 2", "gives X a second meaning"),
        ("_print = print\ndef print(): pass", "gives print a second meaning"),
        ("def f():\n from . import a\n a = None", "gives a a second meaning"),
        ("from . import a\ndef f(): a.X = 2", "line 2 .* changes a.X"),
        ("from . import a\ndef f(): a.TABLE += [1]", "changes a.TABLE"),
        ("from . import a\ndef f(): del a.TABLE", "changes a.TABLE"),
        ("def f():\n global X", "uses `global`"),
        ("def f(): return globals()", "uses globals"),
        ("NAME = __name__", "uses __name__"),
        ("if len(''):\n X = 1", "line 1 .* binds a name in a block"),
        ("if len(''):\n from . import a", "line 1 .* binds a name in a block"),
        ("from . import a\ndef f(): return dir(a)", "passes the module a around"),
        ("X = 1\nclass C:\n X = X", "uses a X that its class and its module have"),
        ("class C:\n X = const(1)", r"uses const\(\) inside"),
        ("class C:\n from . import a", "imports in the body of a class"),
        ("def f():\n from . import a\nX = f()", "line 3 .* calls code at import"),
        ("from .a import *", r"imports \*"),
        ("from .. import a", "from above"),
        ("import os.path", "without `as`"),
        ("from node_firmware import a", "imports its package by name"),
        ("from . import absent", "has no absent.py"),
        ("from .a import Y\ndef f(): return Y", "a.py has no Y"),
        ("from .main import Z as Y, Y as Z\ndef f(): return Y", "main.py has no [YZ]"),
        ("def f(:", "main.py is not Python"),
    ],
)
def test_what_a_pack_would_change_is_refused(main, cause):
    with pytest.raises(InputError, match=cause):
        packed(main=main + "\ndef run(): pass", a="X = 1\nTABLE = []")


def test_an_entry_point_must_exist_and_have_its_name_to_itself():
    with pytest.raises(InputError, match=r"main\.py has no run"):
        packed(main="")
    with pytest.raises(InputError, match="entry point run shares its name"):
        packed((RUN, Symbol("a", "run")), main="def run(): pass", a="def run(): pass")


def defined(source):
    return {each.name for each in ast.parse(source).body if isinstance(each, ast.FunctionDef | ast.ClassDef)}


def test_a_pack_holds_only_what_is_used_and_late_code_waits():
    packs = packed(
        main="import json\nfrom . import a\nLIMIT = 4\nSPARE = bytes(9)\ndef spare(): return json\n"
        "def run():\n from . import b\n return b.late(LIMIT), a.both()",
        a="def both(): pass\ndef helper(): pass",
        b="from .a import both, helper\ndef late(n): return both(), helper()",
    )
    assert defined(packs["app.py"]) == {"run", "both"}
    assert defined(packs["app_more.py"]) == {"late", "helper"}
    assert not any(word in packs["app.py"] for word in ("json", "LIMIT", "SPARE"))


def test_each_role_lacks_the_code_of_the_other():
    node, gateway = (
        {name: defined(content.source) for name, content in installed_files(role).items() if name != "main.py"}
        for role in ("node", "gateway")
    )
    assert {"Node", "State", "Radio"} <= node["wsn3d_node.mpy"]
    assert {"Parent", "attend"} <= node["wsn3d_node_more.mpy"]
    assert not {"Gateway", "Uplink"} & set().union(*node.values())
    assert {"Gateway", "Uplink", "Radio", "Parent"} <= gateway.pop("wsn3d_gateway.mpy")
    assert "Updater" in gateway.pop("wsn3d_update.mpy")
    assert not gateway
    assert not {"Node", "State", "Duty", "attend"} & defined(installed_files("gateway")["wsn3d_gateway.mpy"].source)


@pytest.mark.parametrize("line", ["return (1 +* 2)", "break", "return [*x, 1]", "x = 1 }"])
def test_a_file_that_does_not_compile_is_named_with_its_own_line(line):
    sources = {"main": b"from .edited import f\ndef run(): f(1)", "edited": f"\n\ndef f(x):\n    {line}\n".encode()}
    with pytest.raises(InputError, match=r"edited\.py\W+line 4\b"):
        program_files(sources, "app", [RUN])


SHORTENED = b"""
class Meter:
    def __init__(self, start, by_name):
        self._total, self._shared, self._named = start, by_name, 5

    def add(self, amounts, p0):
        try:
            self._total += sum([amount * p0 for amount in amounts]) + [amounts for amounts in (1,)][0]
        except TypeError as p1:
            return repr(p1)
        return self._helper(self._total)

    def _helper(self, total):
        return (lambda: total)()

def run(start):
    meter = Meter(start, by_name=3)
    return meter.add([1, 2], 10), meter._shared, getattr(meter, "_named")
"""


def test_shortened_names_change_no_result_and_leave_those_that_are_used_from_outside():
    short = shortened(SHORTENED, names_to_keep([SHORTENED]))
    exec(short, names := {})
    assert names["run"](4) == (35, 3, 5)
    assert [word for word in (b"_total", b"start", b"amounts") if word in short] == []


@pytest.mark.parametrize("other", [b"class Heir(Meter):\n pass", b"def peek(self):\n return self._total"])
def test_an_attribute_that_another_pack_may_use_keeps_its_name(other):
    assert b"_total" in shortened(SHORTENED, names_to_keep([SHORTENED, other]))
