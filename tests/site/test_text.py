import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sink_controller.text import csv_cell, file_name


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =A1", "\t=A1", "\r1"])
def test_a_formula_becomes_text(text):
    assert csv_cell(text) == "'" + text


@pytest.mark.parametrize("text", ["007", "-5.5", "a=b", "", "north/1"])
def test_other_cells_stay_as_typed(text):
    assert csv_cell(text) == text


def test_file_names_stay_apart_without_letter_case():
    ids = ["a", "A", "a/b", "a_b", "a\\b", "..", ".", "con", "é", "e", "-rf", "x" * 64, "X" * 64]
    assert len({file_name(name).lower() for name in ids}) == len(ids)
    assert file_name("node-7") == "node-7"
    assert file_name("con") != "con"


@given(st.text(max_size=300))
def test_a_file_name_is_one_short_plain_component(text):
    assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_~-]{0,63}", file_name(text))
