"""The expected values are those of MicroPython 1.29's unix port, built with the ESP32's single precision."""

PROGRAM = """
import array, json, math, struct
total, now = 0.0, 800_000_000
for _ in range(100): total += 0.1
print(total, sum([0.1] * 100), (now + 10.0) - now, "%d" % (now + 50.0), 1 / 3, [0.1 + 0.2], 1e20 * 1e20)
print(16777217 == 16777216.0, int(1e10), float("0.1234567891"), round(23.456, 2), 7 // 0.1, 2**0.5)
print(math.sin(1), math.degrees(1), math.floor(123456789), struct.unpack("<f", struct.pack("<f", 23.1)))
print(json.dumps({"f": 23.7 * 1.8 + 32}), json.loads("[0.123456789012]"), struct.pack("<d", 0.1)[0])
calls, items = [], array.array("f", [0.1])
def first(): calls.append(1); return 0
items[first()] += 0.2
alias = calls; calls += [2]; data, text = b"a", "b"
print(f"{items[0]} {total:.2f}", alias, data + text, 7 // 2, 2**70)
"""
PRINTED = """\
10.000002 10.000002 0.0 800000064 0.33333334 [0.3] inf
True 10000000000 0.12345679 23.46 69.0 1.4142135
0.84147096 57.295776 123456792 (23.1,)
{"f": 74.66} [0.12345679] 0
0.3 10.00 [1, 2] b'ab' 3 1180591620717411303424
end
"""


def test_floats_have_32_bits_on_request(run):
    assert run(a=PROGRAM, options={"float_bits": 32})["a"].console == PRINTED


def test_a_library_s_floats_are_narrow_under_any_name(run):
    source = """
        import ujson as text
        from struct import unpack as read
        print(text.loads("[0.123456789012]"), read("<f", b"\\xcd\\xcc\\xcc="))
        """
    assert run(a=source, options={"float_bits": 32})["a"].console == "[0.12345679] (0.1,)\nend\n"


def test_narrow_floats_change_neither_time_nor_line_numbers(boards, runtime):
    source = "x = 0.5\nfor i in range(100):\n x = (x *\n  1.5)\nx / 0"
    options = {"runtime": runtime, "chip": "esp32", "raise_crashes": False}
    crashes = []
    for bits in (64, 32):
        net = boards(a=source, options=options | {"float_bits": bits})
        net.run(1)
        crashes.append((net.crashes[0].time_us, net.crashes[0].traceback.splitlines()[1]))
    assert crashes[0] == crashes[1] and "line 5" in crashes[1][1]
