from dataclasses import replace

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cellclassify.calibration import Calibration
from cellclassify.clustering import ClassSummary, check_class_settings, classify_cells
from cellclassify.errors import InputError
from cellclassify.features import analyse_cells
from cellclassify.io.tables import read_table
from cellclassify.recording import TRACK_COLUMNS, Recording
from cellclassify.settings import Settings
from cellclassify.simulate import WOBBLER, simulate_swimmers


def test_two_classes_with_their_evidence_and_comparisons(draw, as_analysis):
    analysis = as_analysis(draw(fast=16, slow=14), size=np.tile([5.0, 9.0], 15))
    found = classify_cells(analysis, Settings(names=("slow", "fast")))
    cells, summary = found.cells, found.summary
    assert list(cells["label"]) == list(cells["truth"])
    assert cells["cluster"].dtype == cells["xmeans_cluster"].dtype == "Int64"
    assert summary.outcome.counts == (14, 16)
    assert [split.kept for split in summary.splits] == [True] + [False] * (len(summary.splits) - 1)
    agreements = {each.column: each.agreement for each in summary.comparisons}
    assert set(agreements) == {f"{way}_cluster" for way in ("xmeans", "B", "pca", "kernel", "size")}
    assert agreements["size_cluster"] == 0.5
    assert msgspec.json.decode(msgspec.json.encode(summary), type=ClassSummary) == summary
    assert not found.warnings
    assert "cluster" not in analysis.cells


def test_a_class_of_bad_fits_is_no_sure_finding(draw, as_analysis):
    found = classify_cells(as_analysis(draw(slow=14, fast=16), poor_fit=np.arange(30) < 10), Settings())
    assert found.summary.outcome.misfit_classes == ("class 0",)
    assert found.warnings[0].code == "classes_from_fit"


def test_a_fit_that_jumps_between_two_frequencies_is_no_sure_finding():
    rng, frames = np.random.default_rng(0), np.arange(2000)

    def beat(hz, size):
        phase = np.cumsum(rng.normal(2 * np.pi * rng.normal(hz, hz / 20) / 500, 0.11, (2000, 2)), axis=0)
        return size * rng.lognormal(0, 0.3) * np.sin(phase)

    def cell(number):
        drift = lfilter([0.2], [1, -0.98], rng.normal(size=(2000, 2)), axis=0)
        x, y = np.cumsum(drift + beat(18, 1.2) + beat(42, 0.8), axis=0).T * rng.lognormal(-4, 0.3)
        columns = dict.fromkeys(TRACK_COLUMNS, frames * np.nan)
        columns |= {"track_id": 0 * frames, "frame": frames, "t": frames / 500, "x": x, "y": y}
        return Recording(str(number), columns, Calibration(fps=500), "um")

    summary = classify_cells(
        analyse_cells([cell(n) for n in range(30)], Settings(features="paper")), Settings()
    ).summary
    assert summary.outcome.kernels_disagree


@pytest.mark.parametrize(("sources", "warns"), [("a" * 14 + "b" * 16, True), ("ab" * 15, False)])
def test_classes_that_coincide_with_recordings_are_questioned(draw, as_analysis, sources, warns):
    found = classify_cells(as_analysis(draw(slow=14, fast=16), source=list(sources)), Settings())
    assert any(warning.code == "classes_follow_recordings" for warning in found.warnings) == warns


def test_order_and_units_change_nothing(draw, as_analysis):
    values = draw(slow=12, fast=12)
    first = classify_cells(as_analysis(values), Settings()).cells
    in_pixels_and_frames = values * [1 / 500, 1 / 500**2, 500, 1 / 500, 50 / 500**2]
    second = classify_cells(as_analysis(in_pixels_and_frames[::-1], fps=1.0), Settings()).cells
    columns = ["cluster", "confidence", "xmeans_cluster", "B_cluster", "pca_cluster", "kernel_cluster"]
    pd.testing.assert_frame_equal(first[columns], second[columns][::-1].reset_index(drop=True))


@pytest.mark.parametrize("count", [0, 1, 7])
def test_too_few_cells_get_a_status_and_a_plain_verdict(draw, as_analysis, count):
    found = classify_cells(as_analysis(draw(slow=count)), Settings(names=("a", "b")))
    assert list(found.cells["status"]) == ["too few cells to cluster"] * count
    assert list(found.cells["label"]) == [""] * count
    assert found.cells[["cluster", "xmeans_cluster", "confidence"]].isna().all(axis=None)
    assert found.summary.outcome.kind == ("too few cells" if count else "no cell")


def test_every_cell_without_a_class_says_why(draw, as_analysis):
    values = draw(slow=20)
    values.iloc[1, 0], values.iloc[2, 4] = np.nan, 1e12
    found = classify_cells(as_analysis(values, status=["stuck"] + ["ok"] * 19), Settings())
    assert list(found.cells["status"][:4]) == ["stuck", "no usable parameters", "outlier", "ok"]
    assert list(found.cells["label"][:4]) == ["", "", "", "class 0"]
    assert found.summary.n_unclassified == 3


def test_the_wrong_number_of_names_leaves_neutral_ones(draw, as_analysis):
    found = classify_cells(as_analysis(draw(slow=20)), Settings(names=("synchro", "wobbler")))
    assert set(found.cells["label"]) == {"class 0"}
    assert found.summary.outcome.counts == (20,)
    assert found.warnings[0].code == "names_unused"


def test_names_for_classes_of_equal_speed_come_with_a_warning(draw, as_analysis):
    values = draw(slow=12, fast=12).assign(B=np.linspace(50, 90, 24).reshape(12, 2).T.ravel())
    assert classify_cells(as_analysis(values), Settings(names=("x", "y"))).warnings[0].code == "names_order"


@pytest.mark.parametrize(
    ("names", "expected"), [((), 0.95), (("slow", "fast"), 0.95), (("fast", "slow"), 0.05)]
)
def test_agreement_with_known_labels_sees_swapped_names(draw, as_analysis, tmp_path, names, expected):
    analysis = as_analysis(draw(slow=10, fast=10))
    known = analysis.cells[["source"]].assign(label=["fast"] + ["slow"] * 9 + ["fast"] * 10)
    known.to_csv(tmp_path / "known.csv", index=False)
    summary = classify_cells(analysis, Settings(labels=tmp_path / "known.csv", names=names)).summary
    assert (summary.n_labelled, summary.label_agreement) == (20, expected)
    # The other groupings have no names to swap: one that finds the two kinds misses only the false label.
    assert {each.column: each.label_agreement for each in summary.comparisons}["kernel_cluster"] == 0.95


def test_thresholds_leave_the_middle_undecided(as_analysis):
    analysis = as_analysis(pd.DataFrame({"B": [200.0, 50, 10]}), fps=50.0)
    cells = classify_cells(analysis, Settings(b_thresholds=(35, 110), names=("synchro", "wobbler"))).cells
    assert list(cells["label"]) == ["wobbler", "", "synchro"]
    assert list(cells["status"]) == ["ok", "between the thresholds on B", "ok"]


def test_a_recording_too_slow_for_a_kernel_is_clustered_by_B(draw, as_analysis):
    found = classify_cells(as_analysis(draw(slow=12, fastest=12)[["B"]]), Settings())
    assert list(found.cells["cluster"]) == [0] * 12 + [1] * 12
    assert found.summary.outcome.is_by_b_alone


@pytest.mark.parametrize(
    "values",
    [
        {"names": ("a", "a")},
        {"names": ("a", " ")},
        {"b_thresholds": (110, 35)},
        {"b_thresholds": (35,)},
        {"b_thresholds": (35, 110), "classifier": "c.json"},
    ],
)
def test_contradictory_settings_are_refused(values):
    with pytest.raises(InputError, match=r"--names|--b-thresholds"):
        Settings(**values)


@pytest.mark.parametrize("name", ["classifier", "labels"])
def test_a_missing_file_is_noticed_before_any_work(tmp_path, name):
    with pytest.raises(InputError, match="absent"):
        check_class_settings(Settings(**{name: tmp_path / "absent.csv"}))


@pytest.fixture(scope="module")
def flagellates(shared):
    real = [read_table(path, Settings())[0] for path in sorted((shared / "data/synchros").glob("*.txt"))]
    like = real[0].take(np.arange(1000))
    recordings = real + [
        replace(
            like, source=f"w{number}", tracks=like.tracks | dict(zip("xy", cell.positions.T, strict=True))
        )
        for number, cell in enumerate(simulate_swimmers(WOBBLER, 36, n_frames=1000))
    ]
    # Each track has a recording of its own, so no drift is removed and the routes can share one analysis.
    return analyse_cells(recordings, Settings())


@pytest.mark.parametrize(
    ("features", "model"), [("paper", "oscillating"), ("paper", "free"), ("motion", "free"), ("gle", "free")]
)
def test_real_synchros_are_one_class_and_apart_from_simulated_wobblers(flagellates, features, model):
    both = replace(flagellates, summary=replace(flagellates.summary, compared_by=features))
    if model == "free":  # Its features are the samples of the measured kernel.
        both = replace(both, features=both.kernels)
    alone = {name: getattr(both, name)[:23] for name in ("cells", "motion", "features", "kernels")}
    assert list(classify_cells(replace(both, **alone), Settings()).cells["cluster"]) == [0] * 23
    found = classify_cells(both, Settings()).cells["cluster"]
    assert {(*set(found[:23]),), (*set(found[23:]),)} == {(0,), (1,)}
