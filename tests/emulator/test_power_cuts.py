import pytest

from wsn3d import InputError, power_cuts

METER = """
import esp32, os, time
total = int(open("total").read())
print("starts at", total)
time.sleep(1)
total += 1
"""
REWRITES = """
os.remove("total")
with open("total", "w") as file:
    file.write(str(total))
"""
RENAMES = """
with open("new", "w") as file:
    file.write(str(total))
os.rename("new", "total")
"""


@pytest.fixture(params=[None, "esp32-c3"])
def cuts(request, boards, runtime):
    def of(saving, during=lambda net: net.run(2)):
        options = {"runtime": runtime, "chip": request.param}
        return power_cuts(
            lambda: boards(meter=METER + saving, files={"total": "100"}, options=options), "meter", during
        )

    return of


def test_removing_a_file_and_writing_it_again_is_caught(cuts):
    assert [(cut.number, cut.before, cut.files.get("total")) for cut in cuts(REWRITES)] == [
        (1, "remove total", b"100"),
        (2, "create total", None),
        (3, "save total", b""),
        (4, None, b"101"),
    ]


def test_a_rename_survives_every_cut_and_the_board_boots_from_it(cuts):
    starts = []
    for cut in cuts(RENAMES):
        cut.fleet.run(0.5)
        starts.append(cut.board.console.split()[-1])
    assert starts == ["100", "100", "100", "101"]


def test_the_keys_of_nvs_change_one_by_one_as_they_were_set(cuts):
    saving = "nvs = esp32.NVS('m'); nvs.set_i32('ok', 0); nvs.set_i32('a', 7); nvs.set_i32('ok', 1); nvs.commit()"
    assert {tuple(cut.board.flash.nvs.values()) for cut in cuts(saving)} == {(), (0,), (0, 7), (1, 7)}


def test_a_cut_ends_a_wait_for_what_it_has_prevented(boards):
    def until_saved(net):
        try:
            net.run_until(lambda: net["meter"].files["total"] == b"101", 5)
        except Exception:
            pytest.fail("the wait went on after the cut")

    def build():
        return boards(meter=METER + RENAMES, files={"total": "100"})

    assert [cut.before for cut in power_cuts(build, "meter", until_saved)][2:] == ["rename new to total", None]


def test_a_test_that_could_not_fail_is_refused(boards):
    def build():
        return boards(meter=METER + RENAMES, files={"total": "100"})

    with pytest.raises(InputError, match="changed nothing in its flash"):
        list(power_cuts(build, "meter", lambda net: net.run(0.5)))
    net = build()
    with pytest.raises(InputError, match="a new Fleet each time"):
        list(power_cuts(lambda: net, "meter", lambda net: net.run(2)))
