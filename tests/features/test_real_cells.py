from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellclassify import gle
from cellclassify.clustering import classify_cells
from cellclassify.features import analyse_cells
from cellclassify.io.tables import read_table
from cellclassify.settings import Settings
from cellclassify.settings.groups import AnalysisSettings


@pytest.fixture(scope="module")
def synchros(shared):
    return [np.loadtxt(shared / f"data/synchros/S{i}.txt", skiprows=1)[:, 1:] for i in range(1, 24)]


@pytest.fixture(scope="module")
def analysis(synchros, recording):
    files = [recording([track], source=f"S{i}") for i, track in enumerate(synchros, 1)]
    return analyse_cells(files, AnalysisSettings())


def test_the_direct_fit_matches_a_separate_implementation(analysis, shared):
    reference = pd.read_csv(shared / "data/reference/synchros-direct-fit.csv").drop(columns="cell")
    assert (analysis.cells["status"] == "ok").all()
    np.testing.assert_allclose(analysis.cells[reference.columns], reference, rtol=1e-3)


def test_the_noise_fit_is_as_good_as_the_published_one(synchros, shared):
    published = pd.read_csv(shared / "data/reference/synchros-published-noise-fit.csv")
    for track, r2 in zip(synchros, published["r2"], strict=True):
        fit = gle.fit_with_noise(gle.vacf(gle.velocities(track, 0.002), 100), 0.002, "embedding")
        assert fit.converged and fit.r2 >= max(r2 - 0.01, 0.5)


def test_the_shaking_of_the_first_seven_is_found(analysis):
    line = max(analysis.summary.shared_lines, key=lambda line: line.share)
    assert line.frequency == pytest.approx(103, abs=0.3)
    assert set(line.sources) >= {f"S{i}" for i in range(1, 8)}
    assert any(warning.code == "vibration" for warning in analysis.warnings)
    spectrum = analysis.spectrum.set_index("frequency")["power_high"]
    assert spectrum[80:].idxmax() == pytest.approx(103, abs=0.3)


@pytest.mark.parametrize("request_", [{"remove_vibration": True}, {"vibration_frequencies": (103,)}])
def test_without_the_line_the_noise_fit_lands_on_the_beat(synchros, analyse, request_):
    analysis = analyse(synchros[:7], model="embedding", noise_fit=True, **request_)
    assert analysis.cells["noise_vacf_frequency"].between(41, 66).all()
    assert [line.removed for line in analysis.summary.shared_lines] == [True]
    assert {warning.code for warning in analysis.warnings} <= {"noise_fit_at_bound"}


def test_synchros_barely_move_in_a_second_but_are_not_stuck(synchros, recording):
    seconds = recording([track[:500] for track in synchros], major=13.0, minor=11.5)
    assert (analyse_cells([seconds], AnalysisSettings(model="free")).cells["status"] == "ok").all()


@pytest.mark.parametrize(("every", "too_slow"), [(2, False), (4, True)])
def test_fewer_frames_lose_the_beat(synchros, analyse, every, too_slow):
    analysis = analyse([track[::every] for track in synchros[7:17]], 500 / every)
    assert analysis.summary.too_slow == too_slow
    assert any(warning.code == "too_slow_for_model" for warning in analysis.warnings) == too_slow


def test_cancer_cells_give_the_authors_medians_and_are_one_class(shared):
    settings = Settings(model="persistent", noise_fit=True, keep_wild=True)  # The authors kept every step.
    analysis = analyse_cells(read_table(shared / "data/cancer-cells.csv", settings), settings)
    cells = analysis.cells
    assert (cells["fit_status"] == "ok").all()
    assert cells["noise_B"].median() * 60**2 == pytest.approx(1.27, rel=0.1)
    assert cells["sigma_loc"].median() == pytest.approx(0.124, rel=0.1)
    for features in ("motion", "paper"):
        analysis = replace(analysis, summary=replace(analysis.summary, compared_by=features))
        assert [kind.n_cells for kind in classify_cells(analysis, settings).summary.classes] == [135]


def test_the_shaking_is_the_apparatus_and_every_beat_is_the_cell_s_own(analysis):
    shaking = analysis.modes.query("kind == 'apparatus' and 102 < frequency < 104")
    assert set(shaking["source"]) >= {f"S{i}" for i in range(1, 8)}
    assert analysis.cells["beat_frequency"].between(40, 70).all()
    assert analysis.cells["noise_on_apparatus"][:7].any()
    assert {"noise_fit_on_apparatus", "noise_fit_at_bound"} <= {warning.code for warning in analysis.warnings}


def test_the_synchros_alone_are_one_class(analysis):
    assert classify_cells(analysis, Settings()).cells["cluster"].tolist() == [0] * 23
