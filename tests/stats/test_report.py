"""The comparison as a reader meets it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify import InputError, report
from cellclassify.cli import cli
from tests.report.conftest import browser, visit  # noqa: F401 (fixtures)
from tests.stats.experiment import QUIET, speed_of, write_experiment

MUTANT = "=<b>$ida4$</b>"


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    table = write_experiment(folder / "data", n_frames=60)
    pd.read_csv(table).replace("ida4", MUTANT).to_csv(table, index=False)
    return cellclassify.run(folder / "data", folder / "out", replace(QUIET, conditions=table, report=True))


def test_the_first_screen_has_the_sentence_its_warning_and_its_figure(compared, visit):  # noqa: F811
    assert not compared.record.failures
    with visit(compared.folder / "report.html") as page:
        assert page.inner_text("h1") == f"{MUTANT} swims slower than wt"
        lead = page.locator("#answer")
        assert f"{MUTANT} swims at {speed_of(compared).effect:.2f} times the speed of wt" in lead.inner_text()
        assert "confounded with track length" in lead.inner_text()
        assert [lead.locator(part).count() for part in ("aside img", ".clips img", ".bars div")] == [1, 4, 2]
        assert lead.bounding_box()["y"] + lead.bounding_box()["height"] < 768
        assert page.locator(".effects tbody tr").count() == len(compared.effects)
    assert f"'{MUTANT}" in (compared.folder / "effects.csv").read_text(encoding="utf-8")


def test_the_console_gives_the_result_before_the_classes(compared, tmp_path):
    (tmp_path / "quiet.toml").write_text("report = false")
    arguments = ["run", compared.folder, "-o", tmp_path / "out", "--config", tmp_path / "quiet.toml", "-v"]
    output = CliRunner().invoke(cli, list(map(str, arguments))).output
    assert output.index(compared.record.conditions.headline) < output.index(compared.record.classes.verdict)
    assert output.count("the conditions are confounded") == 1


def test_a_superplot_draws_every_cell_and_replicate(compared):
    (axes,) = report.plot_condition_speed(compared).axes
    dots = [line for line in axes.lines if line.get_marker() == "o"]
    for table, is_faint in ((compared.cells, True), (compared.replicates, False)):
        points = np.vstack([line.get_xydata() for line in dots if bool(line.get_alpha()) == is_faint])
        for place, name in enumerate(["wt", MUTANT]):
            own = points[points[:, 0].round() == place, 1]
            assert sorted(own) == sorted(table.speed[table.condition == name])


def test_no_figure_prints_a_p_value_that_is_in_doubt(compared):
    doubted = compared.effects.query("note.str.contains('confounded')")["measure"]
    assert "straightness" in set(doubted)
    for axes in report.plot_superplots(compared).axes:
        has_p = any("\np " in text.get_text() for text in axes.texts)
        if axes.get_ylabel().startswith(("speed (", "straightness")):
            assert has_p == axes.get_ylabel().startswith("speed (")


def test_the_methods_give_the_test_and_the_numbers_of_each_condition(compared):
    text = (compared.folder / "methods.txt").read_text(encoding="utf-8")
    assert f"adjusted for {compared.effects['p_value'].count()} tests" in text
    for name, tracks in compared.cells.groupby("condition"):
        assert f"{name} had {len(tracks)} tracks" in text


def test_the_msd_of_straight_swimmers_goes_with_the_square_of_their_speed(compared):
    wild, mutant = report.plot_condition_msd(compared).axes[0].lines
    assert mutant.get_ydata()[0] / wild.get_ydata()[0] == pytest.approx(0.25, rel=0.15)


def test_the_figures_are_exported_only_where_there_are_conditions(compared, tmp_path):
    names = {path.stem for path in report.save_figures(compared, tmp_path / "figures", "svg")}
    assert {"condition_speed", "superplots", "effects", "condition_shares", "condition_kernel"} <= names
    plain = cellclassify.run(compared, tmp_path / "plain", replace(QUIET, conditions="none"))
    with pytest.raises(InputError, match="No conditions were compared"):
        report.plot_superplots(plain)
