"""Makes a .mpy file count its own work, as `meter` does with source, by adding the same calls to its bytecode.

MicroPython's py/persistentcode.c defines the file, py/bc.h a function's prelude, and py/bc0.h the opcodes.
"""

import ast
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

from .meter import ARGUMENT_STEPS, BUILTIN_STEPS, BUILTINS, GLOBAL_STEPS, LOCAL_STEPS, METHOD_STEPS, STEPS, TURN_STEPS

_LOAD_NAME, _LOAD_GLOBAL, _LOAD_METHOD, _LOAD_SUPER_METHOD, _STORE_NAME, _STORE_GLOBAL = (
    0x11,
    0x12,
    0x14,
    0x15,
    0x16,
    0x17,
)
_LOAD_SMALL_INT, _CALL_FUNCTION, _CALL_METHOD, _FOR_ITER = 0x22, 0x34, 0x36, 0x4B
_LOAD_NONE, _DUP_TOP, _POP_TOP, _RETURN = 0x51, 0x57, 0x59, 0x63
_WITH_NUMBER, _CALLS, _JUMPS, _SIGNED_JUMPS = range(0x10, 0x40), range(0x34, 0x38), range(0x40, 0x50), range(0x40, 0x45)
_WITH_EXTRA_BYTE = (0x20, 0x21, 0x40)
_ENDING_A_RUN = {*_CALLS, *_JUMPS, 0x1B, 0x5C, 0x67, 0x68}  # with an import, the end of a `with`, and the yields
_PRICES = (
    (STEPS[ast.Constant], (0x10, 0x22, 0x23, 0x50, 0x51, 0x52, *range(0x70, 0xB0))),
    (LOCAL_STEPS, (*range(0x24, 0x2A), *range(0xB0, 0xD0))),
    (GLOBAL_STEPS, (0x11, 0x12, 0x16, 0x17, 0x19, 0x1A)),
    (STEPS[ast.Attribute], (0x13, 0x14, 0x15, 0x18)),
    (STEPS[ast.Subscript], (0x55, 0x56)),
    (STEPS[ast.UnaryOp], range(0xD0, 0xD7)),
    (STEPS[ast.Compare], range(0xD7, 0xE0)),
    (STEPS[ast.BinOp], (0x30, 0x31, *range(0xE0, 0xFA))),  # with the unpacking of a tuple
    (STEPS[ast.If], range(0x43, 0x47)),
    (STEPS[ast.Call], _CALLS),
    (STEPS[ast.Lambda], (0x20, 0x21, 0x32, 0x33)),
    (STEPS[ast.ClassDef] - STEPS[ast.Lambda] - STEPS[ast.Call], (0x54,)),
    (STEPS[ast.Tuple], (0x2A,)),
    (STEPS[ast.List], (0x2B,)),
    (STEPS[ast.Dict], (0x2C,)),
    (STEPS[ast.Set], (0x2D,)),
    (STEPS[ast.Slice], (0x2E,)),
    (TURN_STEPS, (0x2F,)),  # A comprehension stores its item.
    (STEPS[ast.Import], (0x1B,)),
    (STEPS[ast.With], (0x47,)),
    (STEPS[ast.Try], (0x48,)),
    (STEPS[ast.For], (0x5F,)),
    (STEPS[ast.Return], (0x63,)),
    (STEPS[ast.Raise], (0x64, 0x65, 0x66)),
    (STEPS[ast.Yield], (0x67,)),
    (STEPS[ast.YieldFrom], (0x68,)),
)
_OPCODE_STEPS = {opcode: steps for steps, opcodes in _PRICES for opcode in opcodes}
# `for i in range(n)` compiles to a counter, which six instructions step and test. It is priced as its source is.
_COUNTER_INSTRUCTIONS = 6
_RANGE_STEPS = STEPS[ast.For] + BUILTIN_STEPS + STEPS[ast.Call] + ARGUMENT_STEPS

# The letter of the field that owns each bit, in a number's first byte and in its others. S is the stack's size, A and K
# count the arguments, and I and C the bytes of source information and of cells.
_SIGNATURE, _SIZES = ("SSSSEAA", "FSSKAED"), ("IIIIIIC", "IIIIIIC")
_CALL_STACK_SLOTS = 2  # the counter and its argument
_FORMAT_QSTR = 84  # Names that every MicroPython has are given by number. Of these, only `format` has a price.
_STR, _BYTES, _TUPLE = 5, 6, 10  # Kinds of constant. Those before `_STR` have no content.


@lru_cache(maxsize=256)
def metered_mpy(content: bytes) -> bytes:
    """A file of another version, with machine code, or damaged, is left as it is, for the interpreter to judge."""
    try:
        return _Module(content).metered()
    except (ValueError, LookupError, RecursionError):
        return content


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        self.at += count
        if count < 0 or self.at > len(self.data):
            raise ValueError("the data is cut short")
        return self.data[self.at - count : self.at]

    def septets(self) -> Iterator[int]:
        """The top bit of a byte says that another follows."""
        while (byte := self.take(1)[0]) & 0x80:
            yield byte & 0x7F
        yield byte

    def number(self) -> int:
        return sum(septet << 7 * place for place, septet in enumerate(list(self.septets())[::-1]))

    def fields(self, layout: tuple[str, str]) -> Counter[str]:
        values, widths = Counter[str](), Counter[str]()
        for index, septet in enumerate(self.septets()):
            for bit, letter in enumerate(layout[index > 0][::-1]):
                values[letter] |= (septet >> bit & 1) << widths[letter]
                widths[letter] += 1
        return values


def _joined(septets: list[int]) -> bytes:
    return bytes([*(septet | 0x80 for septet in septets[:-1]), septets[-1]])


def _number(value: int) -> bytes:
    """With a clear sign bit, so that it also serves where a signed number is read."""
    return _joined([value >> 7 * place & 0x7F for place in range(value.bit_length() // 7, -1, -1)])


def _fields(values: Counter[str], layout: tuple[str, str]) -> bytes:
    left, septets = values.copy(), list[int]()
    while not septets or left.total():
        septet = 0
        for bit, letter in enumerate(layout[bool(septets)][::-1]):
            septet |= (left[letter] & 1) << bit
            left[letter] >>= 1
        septets.append(septet)
    return _joined(septets)


@dataclass
class _Instruction:
    opcode: int
    argument: int  # for a jump, the index of the instruction that it leads to
    data: bytes  # as it was read
    new_lines: int  # how many lines of source after the one before it


def _instructions(code: bytes, line_table: bytes) -> list[_Instruction]:
    new_lines, table, at = Counter[int](), _Reader(line_table), 0
    while table.at < len(line_table):
        byte = table.take(1)[0]  # 0LLBBBBB, or 1LLLBBBB LLLLLLLL: so many bytes on, add so many lines
        at += byte & (0x0F if byte & 0x80 else 0x1F)
        new_lines[at] += (byte & 0x70) << 4 | table.take(1)[0] if byte & 0x80 else byte >> 5
    reader, found = _Reader(code), {}
    while (start := reader.at) < len(code):
        opcode = reader.take(1)[0]
        argument = reader.number() if opcode in _WITH_NUMBER else 0
        if opcode in _JUMPS:
            low = reader.take(1)[0]
            offset, zero = (low & 0x7F | reader.take(1)[0] << 7, 0x4000) if low & 0x80 else (low, 0x40)
            argument = reader.at + offset - (zero if opcode in _SIGNED_JUMPS else 0)
        reader.take(opcode in _WITH_EXTRA_BYTE)
        found[start] = _Instruction(opcode, argument, code[start : reader.at], new_lines[start])
    indexes = {start: index for index, start in enumerate(found)}
    for each in found.values():
        if each.opcode in _JUMPS:
            each.argument = indexes[each.argument]
    return list(found.values())


def _assembled(instructions: list[_Instruction], calls: dict[int, bytes]) -> tuple[bytes, bytes]:
    """The code, with each call before the instruction of its index, and the table of its lines."""
    # Every jump takes its long form, so that no address depends on another.
    pieces = [
        bytearray(calls.get(index, b""))
        + (bytes(3) + each.data[-1:] * (each.opcode in _WITH_EXTRA_BYTE) if each.opcode in _JUMPS else each.data)
        for index, each in enumerate(instructions)
    ]
    starts = [0, *accumulate(map(len, pieces))]
    table, listed = bytearray(), 0
    for index, each in enumerate(instructions):
        if each.opcode in _JUMPS:
            at = len(calls.get(index, b""))
            offset = starts[each.argument] - (starts[index] + at + 3) + (0x4000 if each.opcode in _SIGNED_JUMPS else 0)
            if not 0 <= offset < 0x8000:
                raise OverflowError("the jump is too long")
            pieces[index][at : at + 3] = each.opcode, 0x80 | offset & 0x7F, offset >> 7
        if each.new_lines:
            whole, rest = divmod(starts[index] - listed, 0x1F)
            table += bytes([0x1F] * whole + [rest])
            for done in range(0, each.new_lines, 0x7FF):
                lines = min(each.new_lines - done, 0x7FF)
                table += bytes([0x80 | lines >> 4 & 0x70, lines & 0xFF])
            listed = starts[index]
    return b"".join(pieces), bytes(table)


class _Function:
    def __init__(self, reader: _Reader) -> None:
        size, self.kind = divmod(reader.number(), 8)
        if self.kind & 3:
            raise ValueError("the function is machine code")
        self.data = reader.take(size)
        self.children = [_Function(reader) for _ in range(reader.number() if self.kind & 4 else 0)]
        inner = _Reader(self.data)
        self.signature, sizes = inner.fields(_SIGNATURE), inner.fields(_SIZES)
        info, self.cells = _Reader(inner.take(sizes["I"])), inner.take(sizes["C"])
        for _ in range(1 + self.signature["A"] + self.signature["K"]):
            info.number()
        self.names = info.data[: info.at]  # its own and its arguments'
        self.instructions = _instructions(self.data[inner.at :], info.data[info.at :])

    def with_calls(self, calls: dict[int, bytes]) -> bytes:
        try:
            code, line_table = _assembled(self.instructions, calls)
        except OverflowError:  # A loop or a branch of many kilobytes goes uncounted.
            return self.data
        signature = _fields(self.signature + Counter(S=_CALL_STACK_SLOTS), _SIGNATURE)
        sizes = _fields(Counter(I=len(self.names + line_table), C=len(self.cells)), _SIZES)
        return signature + sizes + self.names + line_table + self.cells + code

    def stored_names(self) -> set[int]:
        own = {each.argument for each in self.instructions if each.opcode in (_STORE_NAME, _STORE_GLOBAL)}
        return own.union(*(child.stored_names() for child in self.children))


class _Module:
    def __init__(self, content: bytes) -> None:
        reader = _Reader(content)
        self._header = reader.take(4)
        if self._header[:2] != b"M\x06" or self._header[2] >> 2:
            raise ValueError("the file is not bytecode of version 6")
        name_count, self._constant_count = reader.number(), reader.number()
        start = reader.at
        self._names = [self._name(reader) for _ in range(name_count)]
        middle = reader.at
        for _ in range(self._constant_count):
            self._skip_constant(reader)
        self._name_table, self._constant_table = content[start:middle], content[middle : reader.at]
        self._code = _Function(reader)
        known = {index for index, name in enumerate(self._names) if not name or name in BUILTINS}
        self._builtins = known - self._code.stored_names()

    @staticmethod
    def _name(reader: _Reader) -> str:
        """Empty for most of those that are given by number."""
        number, is_by_number = divmod(reader.number(), 2)
        if is_by_number:
            return "format" if number == _FORMAT_QSTR else ""
        return reader.take(number + 1)[:-1].decode(errors="replace")

    def _skip_constant(self, reader: _Reader) -> None:
        if (kind := reader.take(1)[0]) == _TUPLE:
            for _ in range(reader.number()):
                self._skip_constant(reader)
        elif kind >= _STR:
            reader.take(reader.number() + (kind in (_STR, _BYTES)))

    def metered(self) -> bytes:
        counts = _number(len(self._names) + 2) + _number(self._constant_count)
        counters = b"".join(_number(2 * len(name)) + name + b"\0" for name in (b"__spend__", b"__turn__"))
        return self._header + counts + self._name_table + counters + self._constant_table + self._written(self._code)

    def _written(self, function: _Function) -> bytes:
        data = function.with_calls(dict(self._calls(function.instructions)))
        children = [_number(len(function.children)), *map(self._written, function.children)]
        return _number(8 * len(data) + function.kind) + data + b"".join(children if function.kind & 4 else [])

    def _calls(self, code: list[_Instruction]) -> Iterator[tuple[int, bytes]]:
        """One for each run of instructions, by the index of its first."""
        prices = list(self._prices(code))
        turns, starts = set(), {0, len(code)}
        for index, each in enumerate(code):
            if each.opcode in _ENDING_A_RUN:
                starts.add(index + 1)
            if each.opcode in _JUMPS:
                starts.add(top := each.argument)
                if each.opcode == _FOR_ITER:
                    turns.add(index + 1)
                    prices[index + 1] += TURN_STEPS - LOCAL_STEPS  # That includes storing the item.
                elif top <= index and code[top].opcode != _FOR_ITER:
                    turns.add(top)
                    if code[top].opcode == _DUP_TOP:
                        prices[top - 1 : top + 2] = _RANGE_STEPS, TURN_STEPS, 0
                        prices[index + 1 - _COUNTER_INSTRUCTIONS : index + 1] = [0] * _COUNTER_INSTRUCTIONS
        is_function = all(each.opcode != _STORE_NAME for each in code)  # and not the body of a class or a module
        for start, end in pairwise(sorted(starts)):
            if steps := max(sum(prices[start:end]), (start in turns) * STEPS[ast.If]):
                is_turn = start in turns or (is_function and not start)
                counter = bytes([_LOAD_GLOBAL]) + _number(len(self._names) + is_turn)
                yield start, counter + bytes([_LOAD_SMALL_INT, *_number(steps), _CALL_FUNCTION, 1, _POP_TOP])

    def _prices(self, code: list[_Instruction]) -> Iterator[int]:
        methods = []  # loaded, and not yet called
        for index, each in enumerate(code):
            steps = _OPCODE_STEPS.get(each.opcode, 0)
            if each.opcode in (_LOAD_NAME, _LOAD_GLOBAL) and each.argument in self._builtins:
                steps = BUILTIN_STEPS
            elif each.opcode in (_LOAD_METHOD, _LOAD_SUPER_METHOD):
                methods.append(self._names[each.argument])
            elif each.opcode in _CALLS:
                name = methods.pop() if each.opcode >= _CALL_METHOD else ""
                once, per_argument = METHOD_STEPS.get(name, (0, ARGUMENT_STEPS))
                keywords, arguments = divmod(each.argument, 256)
                steps += once + per_argument * arguments + (STEPS[ast.keyword] - STEPS[ast.Constant]) * keywords
            elif index >= len(code) - 2 and [last.opcode for last in code[-2:]] == [_LOAD_NONE, _RETURN]:
                steps = 0  # The source has no statement for it.
            yield steps
