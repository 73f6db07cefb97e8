"""The cpython runtime reuses classes from boot to boot. No firmware may be able to tell."""

import gc

import pytest

from emulator.runtime import reuse

PROGRAMS = {
    "a changed attribute": "class A:\n n = 0\nprint(A.n); A.n += 1",
    "an equal attribute": "class A:\n n = 0\nprint(A.n); A.n = False",
    "an added attribute": "class A:\n pass\nprint(hasattr(A, 'n')); A.n = 1",
    "a removed method": "class A:\n def f(self): pass\nprint(hasattr(A, 'f')); del A.f",
    "a list in the class": "class A:\n seen = []\nprint(A.seen); A.seen.append(1)",
    "a list in a tuple": "class A:\n seen = ([],)\nprint(A.seen); A.seen[0].append(1)",
    "a list as a default": "class A:\n def f(self, seen=[]): print(seen); seen.append(1)\nA().f()",
    "a variable in the class": "cause = machine.reset_cause()\nclass A:\n n = cause\nprint(A.n == cause)",
    "a call in the class": "class A:\n print('made')",
    "a decorator": "def d(f):\n print('made'); return f\nclass A:\n @d\n def f(self): pass",
    "a base": "class B:\n n = 0\nB.n = 1\nclass A(B):\n pass\nprint(isinstance(A(), B))",
    "a method's global": "n = 0\nclass A:\n def f(self):\n  global n; n += 1\nA().f(); print(n)",
    "a global of the last boot": "print('n' in globals(), __name__); n = 1",
    "a builtin of the last boot": "import builtins\nprint(hasattr(builtins, 'n')); builtins.n = 1",
    "a second import": "import sys, m\ndel sys.modules['m']\nimport m as again\nprint(m.A is again.A)",
    "the time that it takes": "import time\nt = time.ticks_us()\nclass A:\n n = 0\nprint(time.ticks_us() - t)",
}


def booted(boards, source):
    net = boards(
        a=f"import machine\n{source}\nmachine.deepsleep(10_000)",
        files={"m.py": "class A: pass"},
        options={"chip": "esp32"},
    )
    net.run(35)
    assert net["a"].boots == 4
    return net


@pytest.mark.parametrize("name", PROGRAMS)
def test_each_boot_is_like_the_first(boards, name):
    first, *others = booted(boards, PROGRAMS[name])["a"].console.splitlines()
    assert others == [first] * 3


def test_a_generator_of_an_earlier_boot_runs_no_code(boards):
    source = """
import time
def g():
    try:
        yield
    finally:
        global late; late = True
cycle = [g()]; cycle.append(cycle); next(cycle[0])
time.sleep(1)
print('late' in globals())
"""
    net = boards(a=f"{source}import machine; machine.deepsleep(1000)")
    net.at(3_500_000, gc.collect)  # in the second boot's sleep
    net.run(4)
    assert net["a"].console == "False\n" * 2


def test_a_plain_class_is_made_once(boards, monkeypatch):
    made, kept_class = [], reuse._KeptClass
    monkeypatch.setattr(reuse, "_KeptClass", lambda *fields: made.append(fields[0].__name__) or kept_class(*fields))
    booted(boards, "class A:\n n = (1, -2)\n @property\n def f(self, by=1): return self.n")
    assert made == ["A"]
