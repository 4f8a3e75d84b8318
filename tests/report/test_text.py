"""Numbers, messages and axes, whatever the values."""

from xml.etree import ElementTree

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cellclassify.qc.phrases import percent, rounded
from cellclassify.report.chart import Axis, Chart, Mark, Panel, lay_out, xy
from cellclassify.report.page import split_code
from cellclassify.report.svg import write_svg


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_printed_number_reads_back(value):
    text = rounded(value).translate(str.maketrans("−⁻", "--", ","))
    if text[-1] in "⁰¹²³⁴⁵⁶⁷⁸⁹":
        mantissa, _, power = text.rpartition("10")
        text = f"{mantissa.rstrip('×') or 1}e{power.translate(str.maketrans('⁰¹²³⁴⁵⁶⁷⁸⁹', '0123456789'))}"
    assert float(text) == pytest.approx(value, rel=0.0051, abs=0)


def test_rounding_hides_no_cell():
    assert [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]


@example(0.26, 0.55, True, 60)
@given(st.floats(1e-12, 1e12), st.floats(0, 8), st.booleans(), st.sampled_from([60, 150, 400]))
def test_an_axis_can_always_be_read(low, decades, is_log, length):
    dots = Mark("dots", xy([0 if is_log else low, low, low * 10**decades, float("nan")], range(4)))
    (box,) = lay_out(Chart([Panel(Axis("x", is_log), Axis(), [dots])], size=(length, 100))).boxes
    (start, end), ticks = box.panel.x.limits, box.panel.x.ticks
    assert start < low <= low * 10**decades < end
    assert (
        2 <= len({text for tick, text in ticks.items() if start <= tick <= end}) == len(ticks) <= length / 12
    )


def test_flags_and_commands_are_code():
    assert split_code("Use --fit-window or `a view`, not a--b.")[1::2] == ["--fit-window", "`a view`"]


def test_a_user_s_long_text_is_shortened_wherever_it_stands():
    name = "start\x01" + "x" * 200 + "end"
    panel = Panel(
        Axis(name, ticks={0: name}), Axis(name), [Mark("dots", xy([0], [0]), label=name)], title=name
    )
    texts = [text for text in ElementTree.fromstring(write_svg(Chart([panel]))).itertext() if "x" in text]
    assert len(texts) == 5
    assert all(text.startswith("start x") and text.endswith("xend") and len(text) < 80 for text in texts)
