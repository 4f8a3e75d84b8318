"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import doctest
import re
import runpy
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify.cli import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A folder in which the tutorial has been followed. Its results spare later examples the tracking."""
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "example_videos", folder / "example_videos")
    with chdir(folder):
        for line in "".join(blocks(ROOT / "docs" / "tutorial.md", "sh")).splitlines():
            result = CliRunner().invoke(cli, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
    return folder


@pytest.fixture
def in_a_copy(clone, tmp_path):
    """Examples write to `results`, and must not depend on each other."""
    with chdir(shutil.copytree(clone, tmp_path / "clone")):
        yield


def test_the_tutorial_ends_with_the_true_labels(clone):
    truth = pd.read_csv(clone / "example_videos" / "truth.csv").query("source == 'simulated-4.mp4'")
    assert (
        pd.read_csv(clone / "later" / "cells.csv").label.tolist()
        == truth.sort_values("track_id").label.tolist()
    )
    assert len(list((clone / "figures").glob("*.pdf"))) > 5


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, in_a_copy):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("name", [name for name in cellclassify.__all__ if name != "__version__"])
def test_docstring_examples_run(name, in_a_copy):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(getattr(cellclassify, name), name, globs={}):
        runner.run(example)
    assert runner.failures == 0 < runner.tries


def test_the_examples_of_the_report_run(in_a_copy):
    """Many begin with the same lines, which are slow and so run only once."""
    lines = {}
    for name in cellclassify.report.__all__:
        examples = doctest.DocTestParser().get_examples(getattr(cellclassify.report, name).__doc__)
        assert f"report.{name}(" in examples[-1].source
        lines |= dict.fromkeys(example.source for example in examples)
    exec("".join(lines), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    assert set(re.findall(r"`(--[a-z-]+[a-z])\b", text)) <= flags | {"--help", "--no"}


@pytest.mark.parametrize("name", ["settings_table.py", "warnings_page.py"])
def test_generated_pages_are_current(name):
    script = runpy.run_path(str(ROOT / "docs" / name))
    assert script["PAGE"].read_text(encoding="utf-8") == script["updated_page"]()
