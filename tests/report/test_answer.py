"""The headline, the trust line, the account of the tracks, and the texts for a paper."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import cellclassify
from cellclassify import report
from cellclassify.cli.console import print_summary
from cellclassify.clustering.evidence import contrast_classes
from cellclassify.qc import Finding
from cellclassify.qc.answer import state_answer
from cellclassify.results.record import ConditionInfo, ConditionSummary
from cellclassify.stats.account import CELLS, DIRT, PIECES, account_for


def test_every_track_has_one_fate(two_classes):
    rows = [  # track_id, cell_id, status, cluster, is_cell, condition
        (0, 0, "ok", 0, True, "wt"),
        (1, 0, "ok", 0, True, "wt"),
        (2, 2, "ok", 1, True, "ko"),
        (3, None, "too short", None, None, "ko"),
        (4, None, "too many gaps", None, True, "ko"),
        (5, None, "stuck", None, False, "wt"),
        (6, None, "stuck", None, True, "wt"),
        (7, None, "excluded by the user", None, None, ""),
    ]
    tracks = pd.DataFrame(rows, columns=["track_id", "cell_id", "status", "cluster", "is_cell", "condition"])
    groups = [ConditionInfo(name, 1, 0) for name in ("wt", "ko")]
    compared = ConditionSummary(control="wt", groups=groups, headline="", sentences=(), design="")
    whole, *parts = account_for(
        tracks.assign(source="a", n_frames=9), replace(two_classes.record, conditions=compared)
    )
    assert [one.fates for one in parts] == [
        {CELLS: 1, PIECES: 1, "immotile": 1, DIRT: 1},
        {CELLS: 1, "too short": 2},
        {"excluded by the user": 1},
    ]
    assert whole.n_tracks == 8 and whole.fates[CELLS] == 2


@pytest.mark.parametrize(
    ("code", "trust"), [("knock", "sound"), ("interlaced", "limited"), ("playback_rate", "doubtful")]
)
def test_trust_follows_the_weightiest_finding(two_classes, code, trust):
    record = replace(two_classes.record, failures=(), warnings=(Finding(code, "It is so. Mend it."),))
    assert state_answer(record).trust == trust
    shallow = record.classes.with_outcome(has_shallow_gap=True)
    assert state_answer(replace(record, classes=shallow)).trust == "doubtful"


def test_the_console_is_brief_unless_asked(two_classes, with_record, capsys):
    warnings = tuple(f"file {n}.tif: has the fault {'x' * (n % 9)}. Mend it." for n in range(45))
    results = with_record(two_classes, warnings=warnings)
    print_summary(results, [])
    brief = capsys.readouterr()
    assert brief.err.count("Warning:") == 3 and len((brief.out + brief.err).split()) < 200
    print_summary(results, [], verbose=True)
    assert capsys.readouterr().err.count("Warning:") == 45


def test_small_classes_that_speed_parts_completely_are_said_to_differ_in_it(two_classes):
    cells = two_classes.cells[:4]
    (apart,) = contrast_classes([("slow", cells), ("fast", cells.assign(speed=cells["speed"] * 9))])
    assert [one.measure for one in apart.differences] == ["speed"]
    mixed = cells.assign(speed=[1, 2, 3, 6.0]), cells.assign(speed=[4, 5, 7, 8.0])
    assert not contrast_classes(list(zip("ab", mixed, strict=True)))[0].differences


def test_methods_are_written_without_a_report_and_hold_this_run_s_numbers(two_classes):
    text = (two_classes.folder / "methods.txt").read_text(encoding="utf-8")
    for fact in (cellclassify.__version__, "500 frames", "31 tracks", "30 cells", "1 too short", "2 classes"):
        assert fact in text
    assert not any(word in text for word in ("background", "t-test", "stimulus", "by hand"))


def test_each_saved_figure_has_a_legend_with_its_n(two_classes, tmp_path):
    names = [path.stem for path in report.save_figures(two_classes, tmp_path, "svg")]
    entries = (tmp_path / "legends-svg.txt").read_text(encoding="utf-8").split("\n\n")
    legends = dict(entry.strip().split("\n") for entry in entries)
    assert list(legends) == names and all(re.search(r" n = \d", legend) for legend in legends.values())
    assert "30 cells (slow: 12, fast: 18)" in legends["overview"]
    assert "12 tracks of slow" in legends["msd"] and "31 tracks" in legends["track_lengths"]


def test_the_headline_changes_if_the_number_of_classes_is_unstable(two_classes):
    classes = replace(two_classes.record.classes, stability=0.4).with_outcome(is_unstable=True)
    assert two_classes.record.classes.stability == 1
    assert (
        state_answer(replace(two_classes.record, classes=classes)).headline
        != state_answer(two_classes.record).headline
    )
