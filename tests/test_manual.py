"""The manual's examples run, its links lead somewhere, and its generated pages are current and complete."""

import doctest
import re
import runpy
import shlex
import shutil
from contextlib import chdir
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify import gle
from cellclassify.cli import cli
from docs.columns import TABLES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow(page):
    """Run the `sh` and `python` blocks of a page. Reports and worker pools are slow, and have other tests."""
    names = {}
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for _, command, *arguments in map(shlex.split, code.splitlines()):
            quickly = ["--no-report", "--workers", "1"] if command == "run" else []
            result = CliRunner().invoke(cli, [command, *arguments, *quickly], catch_exceptions=False)
            assert result.exit_code == 0, f"{page.name}: {command} {arguments}\n{result.output}"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A folder in which a reader has followed the whole manual, starting with the tutorial."""
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "example_videos", folder / "example_videos")
    with chdir(folder):
        for page in sorted(PAGES, key=lambda page: page.name != "tutorial.md"):
            follow(page)
    return folder


@pytest.fixture
def with_results(clone, tmp_path):
    """The docstrings' examples may change the tutorial's results, so each gets a copy."""
    for name in ("example_videos", "results"):
        shutil.copytree(clone / name, tmp_path / name)
    with chdir(tmp_path):
        yield


@pytest.mark.parametrize(
    ("inputs", "out", "names"),
    [
        ("example_videos", "results", {"class 0": "synchro", "class 1": "wobbler"}),
        ("mixture", "kinds", {}),
        ("new_cells", "labelled", {}),
    ],
)
def test_the_examples_end_with_the_true_labels(clone, inputs, out, names):
    truth = pd.read_csv(clone / inputs / "truth.csv").sort_values(["source", "track_id"])
    assert cellclassify.Results(clone / out).cells.label.replace(names).tolist() == truth.label.tolist()


def test_the_example_videos_give_whole_tracks_and_the_fits_of_their_true_paths(clone):
    results = cellclassify.Results(clone / "results")
    assert results.cells["n_frames"].tolist() == [750] * 24
    assert [one.code for one in results.record.warnings] == ["noise_fit_at_bound"]  # This is only a note.
    for cell in results.cells.itertuples():
        truth = pd.read_csv(Path(cell.source).with_suffix(".truth.csv"))
        path = truth.loc[truth["cell"] == cell.track_id, ["x_px", "y_px"]].to_numpy() * 0.3
        true = gle.fit_kernel(gle.vacf(gle.velocities(gle.smooth(path), 0.002), 101), 0.002).model
        assert (cell.b, cell.omega, cell.B) == pytest.approx((true.b, true.omega, true.B), rel=0.2)


def test_the_example_finds_that_the_mutant_has_half_the_speed(clone):
    results = cellclassify.Results(clone / "compared")
    speed = results.effects.set_index("measure").loc["speed"]
    assert speed.effect_low < 0.5 < speed.effect_high and speed.p_adjusted < 0.05
    assert results.cells.cluster.nunique() == 1


def test_the_example_finds_the_response_and_the_recovery(clone):
    [response] = cellclassify.Results(clone / "response").record.responses
    assert response.is_clear and response.high < 1
    assert response.half_recovery_time == pytest.approx(0.7 * 0.693, abs=0.15)


@pytest.mark.parametrize("name", [name for name in cellclassify.__all__ if name != "__version__"])
def test_docstring_examples_run(name, with_results):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(getattr(cellclassify, name), name, globs={}):
        runner.run(example)
    assert runner.failures == 0 < runner.tries


def examples_of(name):
    docstring = getattr(cellclassify.report, name).__doc__
    *setup, call = (example.source for example in doctest.DocTestParser().get_examples(docstring))
    assert f"report.{name}(" in call
    return "".join(setup), call


def test_the_examples_of_the_plots_run(with_results):
    """A setup compares the conditions anew, which is slow, so it runs once for all plots that have it."""
    examples = sorted(examples_of(name) for name in cellclassify.report.__all__ if name.startswith("plot_"))
    for setup, alike in groupby(examples, key=lambda example: example[0]):
        exec(setup, names := {})
        for _, call in alike:
            exec(call, names)
            assert names.pop("figure").axes, call


@pytest.mark.parametrize("name", ["save_figures", "write_report"])
def test_the_other_examples_of_the_report_run(name, clone, tmp_path):
    """Any results will do, and those of an orientation check have the fewest figures."""
    with chdir(tmp_path):
        cellclassify.check_orientation(clone / "from_array", "results", cellclassify.Settings(report=False))
        exec("".join(examples_of(name)), {})
    assert len(list(tmp_path.iterdir())) == 2


@pytest.fixture(scope="module")
def written_columns(clone):
    """The columns of each table, in the examples' results and in small runs that add the optional ones."""
    flash = pd.read_csv(clone / "flash.csv").query("cell == 0 and `t [s]` < 2")
    flash = flash.assign(condition=flash.dish < "C", replicate=flash.dish, z=flash["x [um]"] / 2)
    flash.to_csv(table := clone / "small.csv", index=False)
    (labels := clone / "labels.csv").write_text("source,label\nsmall.csv#A,known\n")
    quick = {"report": False, "workers": 1}
    settings = cellclassify.Settings(casa=True, stimulus=1, labels=labels, model="free", **quick)
    results = cellclassify.run(table, clone / "assays", settings)
    first, second = results.cells[["source", "track_id"]].to_numpy()[:2]
    edits = [cellclassify.Exclude(*first), cellclassify.SetClass(*second, label="other")]
    cellclassify.reclassify(results, edits, out=clone / "edited")
    times = {
        source: ("wt" if source[-1] in "AB" else "mutant", "", "1 h" if source[-1] in "AC" else "2 h")
        for source in results.cells.source
    }
    cellclassify.compare(results, times)
    cellclassify.run(table, clone / "confined", cellclassify.Settings(confined=True, **quick))

    columns = {}
    for record in clone.glob("*/run.json"):
        for file in record.parent.glob("*.csv"):
            columns.setdefault(file.name, set()).update(pd.read_csv(file, nrows=0))
    return columns


def patterns_of(table):
    return [pattern for names in TABLES[table].columns for pattern in names.split(", ")]


def test_every_column_that_a_run_writes_is_described(written_columns):
    assert set(written_columns) == set(TABLES)
    medians = written_columns["cells.csv"]  # replicates.csv describes these all at once.
    undescribed = [
        f"{table}: {column}"
        for table, columns in written_columns.items()
        for column in (columns - medians if table == "replicates.csv" else columns)
        if not any(fnmatchcase(column, pattern) for pattern in patterns_of(table))
    ]
    assert not undescribed


def test_every_described_column_exists(written_columns):
    unseen = {
        pattern
        for table, columns in written_columns.items()
        for pattern in patterns_of(table)
        if not any(fnmatchcase(column, pattern) for column in columns)
    }
    # These need a faulty recording, or an experiment that the examples do not have.
    assert unseen <= {"wild", "video_frame", "part", "share_*"}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "example_videos/README.md"], ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
    flags = {flag for c in cli.commands.values() for p in c.params for flag in (*p.opts, *p.secondary_opts)}
    calls = re.findall(r"`--[^`]*`|`cellclassify [^`]*`|^ {4}cellclassify .*", text, re.MULTILINE)
    assert set(re.findall(r"--[a-z][a-z-]*[a-z]\b", " ".join(calls))) <= flags | {"--help", "--no"}


def test_the_pages_that_the_source_names_exist():
    for folder in ("cellclassify", "napari_plugin", "benchmarks"):
        for file in (ROOT / folder).rglob("*.py"):
            for page in re.findall(r"docs/[\w-]+\.md", file.read_text(encoding="utf-8")):
                assert (ROOT / page).exists(), f"{file} names {page}"


def test_generated_pages_are_current():
    for page, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["current_pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "Run python docs/generate.py"
