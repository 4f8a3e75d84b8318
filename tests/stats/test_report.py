"""The comparison as a reader meets it."""

from dataclasses import replace

import numpy as np
import pytest

import cellclassify
from cellclassify import InputError, report
from cellclassify.cli.console import print_summary
from cellclassify.report.figures import SECTIONS, conditions
from cellclassify.report.run import Run
from tests.stats.experiment import MUTANT, confounded


@pytest.fixture
def compared(tmp_path_factory):
    return confounded(tmp_path_factory.getbasetemp())


def test_the_console_gives_the_result_before_the_classes(compared, capsys):
    print_summary(compared, [], verbose=True)
    output = "".join(capsys.readouterr())
    assert output.index(compared.record.conditions.headline) < output.index(compared.record.classes.verdict)
    assert output.count("the conditions are confounded") == 1


def test_a_superplot_draws_every_cell_and_replicate(compared):
    (axes,) = report.plot_condition_speed(compared).axes
    dots = [line for line in axes.lines if line.get_marker() == "o"]
    for table, is_faint in ((compared.cells, True), (compared.replicates, False)):
        points = np.vstack([line.get_xydata() for line in dots if (line.get_alpha() < 1) == is_faint])
        for place, name in enumerate(["wt", MUTANT]):
            own = points[points[:, 0].round() == place, 1]
            assert sorted(own) == sorted(table.speed[table.condition == name])


def test_no_figure_prints_a_p_value_that_is_in_doubt(compared):
    doubted = compared.effects.query("note.str.contains('confounded')")["measure"]
    assert "straightness" in set(doubted)
    panels = conditions.superplots.draw(Run(compared)).panels
    has_p = {one.y.label: any(text.words.startswith("p ") for text in one.texts) for one in panels}
    assert has_p["speed (µm/s)"] and not has_p["straightness"]


def test_the_methods_give_the_test_and_the_numbers_of_each_condition(compared):
    text = (compared.folder / "methods.txt").read_text(encoding="utf-8")
    assert f"adjusted for {compared.effects['p_value'].count()} tests" in text
    for name, tracks in compared.cells.groupby("condition"):
        assert f"{name} had {len(tracks)} tracks" in text


def test_the_msd_of_straight_swimmers_goes_with_the_square_of_their_speed(compared):
    wild, mutant = report.plot_condition_msd(compared).axes[0].lines
    assert mutant.get_ydata()[0] / wild.get_ydata()[0] == pytest.approx(0.25, rel=0.15)


def test_there_are_figures_of_conditions_only_where_there_are_conditions(compared):
    page = (compared.folder / "report.html").read_text(encoding="utf-8")
    assert all(f'id="figure-{plot.name}"' in page for plot in SECTIONS["conditions"])
    plain = cellclassify.Results(compared.folder)
    plain.record = replace(plain.record, conditions=None)
    with pytest.raises(InputError, match="No conditions were compared"):
        report.plot_superplots(plain)
