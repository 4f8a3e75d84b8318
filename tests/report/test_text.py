"""Numbers, messages and axes, whatever the values."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.report.canvas import log_scale, panels
from cellclassify.report.wording import number, percent, split_code


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_printed_number_reads_back(value):
    text = number(value).translate(str.maketrans("−⁻", "--", ","))
    if text[-1] in "⁰¹²³⁴⁵⁶⁷⁸⁹":
        mantissa, _, power = text.rpartition("10")
        text = f"{mantissa.rstrip('×') or 1}e{power.translate(str.maketrans('⁰¹²³⁴⁵⁶⁷⁸⁹', '0123456789'))}"
    assert float(text) == pytest.approx(value, rel=0.0051, abs=0)


def test_rounding_hides_no_cell():
    assert [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]


@given(st.floats(1e-12, 1e12), st.floats(0, 8))
def test_a_logarithmic_axis_can_always_be_read(low, decades):
    (axes,) = panels()[1]
    log_scale(axes, "x", [0, low, low * 10**decades, float("nan")])
    (start, end), ticks = axes.get_xlim(), axes.get_xticks()
    assert start < low <= low * 10**decades < end
    assert 2 <= len({number(tick, 6) for tick in ticks if start <= tick <= end}) == len(ticks) <= 5


def test_flags_and_commands_are_code():
    assert split_code("Use --fit-window or `a view`, not a--b.")[1::2] == ["--fit-window", "`a view`"]
