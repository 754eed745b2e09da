"""Text that fits, and that any font can show."""

import os
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

from climstat.plots.words import inches, names, plain, with_unit, wrapped


def test_letters_that_no_font_has_are_spelt_out_in_figures():
    assert plain("é实") == "é\\u5b9e"


@pytest.mark.parametrize("text", ["WWWW MMMM " * 9, "illi " * 40, "a_name_without_spaces_" * 6])
def test_wrapped_text_fits_when_it_is_drawn(text):
    figure = Figure(dpi=140)
    drawn = figure.text(0, 0, wrapped(text, 9, 3.0), size=9)
    figure.draw_without_rendering()
    assert 2.2 < drawn.get_window_extent().width / figure.dpi <= 3.0 < inches(text, 9)


def test_names_keep_whole_words():
    runs = [f"TREFHT.B06.{number}.atm.1890-1999ANN" for number in (57, 59)]
    assert names(runs) == ["TREFHT.B06.57.atm", "TREFHT.B06.59.atm"]
    assert names(["control", "a_stronger_entrainment_in_convection"])[1].endswith("_convection")


def test_the_digit_of_a_chemical_formula_is_not_raised():
    assert with_unit("", "kg CO2 m-2 s-1") == "kg CO2 m⁻² s⁻¹"
    assert with_unit("", "mol CH4 m-2") == "mol CH4 m⁻²"


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="the open files cannot be listed")
def test_measuring_text_leaves_no_file_open_for_forked_workers_to_share():
    check = (
        "import os; from climstat.plots.words import inches; "
        "before = len(os.listdir('/proc/self/fd')); assert inches('Wide', 10) > 0.3; "
        "assert len(os.listdir('/proc/self/fd')) == before"
    )
    subprocess.run([sys.executable, "-c", check], check=True)
