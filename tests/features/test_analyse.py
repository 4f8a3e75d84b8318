import pickle
import subprocess
import sys

import msgspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from cellclassify import gle
from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.features import AnalysisSummary, analyse_cells, average_curves, cell_velocities
from cellclassify.recording import Recording, no_tracks
from cellclassify.settings.groups import AnalysisSettings
from cellclassify.simulate import simulate_gle

FIVE = ["a", "b", "tau", "omega", "B"]
PAPER = AnalysisSettings(features="paper")
TRACKS = [simulate_gle(noise=0.005, n_frames=1500, seed=seed) for seed in range(4)]


def noise(n_frames, seed=0):
    return np.random.default_rng(seed).normal(0, 0.01, (n_frames, 2))


@pytest.fixture(scope="module")
def first_track(analyse):
    return analyse(TRACKS[:1])


@pytest.fixture(scope="module")
def long_track(analyse):
    tracks = [simulate_gle(n_frames=8000)]
    return tracks, analyse(tracks).features


def test_every_track_keeps_its_row_and_gets_a_reason(analyse):
    every_other = np.where(np.arange(1500)[:, None] % 2, np.nan, TRACKS[0])
    expected = {
        "ok": [TRACKS[0]],
        "too short": [TRACKS[0][:1], TRACKS[0][:150]],
        "too many gaps": [every_other],
        "stuck": [noise(1000), np.ones((1000, 2))],
        "no memory kernel": [np.sin(np.linspace(-1.57, 1.57, 1000))[:, None] * [1, 1]],
    }
    analysis = analyse([track for tracks in expected.values() for track in tracks])
    assert analysis.cells["status"].tolist() == [
        status for status, tracks in expected.items() for _ in tracks
    ]
    assert analysis.features.notna().all(axis=1).tolist() == [True] + [False] * 6
    codes = {one.code for one in analysis.warnings if one.code.startswith("tracks_")}
    assert codes == {"tracks_" + status.replace(" ", "_") for status in expected if status != "ok"}
    assert analysis.cells.loc[2, ["B", "msd_exponent"]].notna().all()


@pytest.mark.parametrize("recordings", [[], [Recording("empty.tif", no_tracks(), Calibration(500), "px")]])
def test_no_tracks(recordings, first_track):
    analysis = analyse_cells(recordings, PAPER)
    assert analysis.cells.empty and analysis.curves.empty and analysis.spectrum.empty
    pd.testing.assert_series_equal(analysis.cells.dtypes, first_track.cells.dtypes)
    assert average_curves(analysis.curves, analysis.cells.assign(cluster=0, label="")).empty


@given(
    st.sampled_from(["oscillating", "embedding", "persistent", "free"]),
    st.lists(st.sampled_from([0.0, 0.0, 1.0, -1.0, 0.3, 1e6, np.nan]), min_size=1, max_size=12),
    st.integers(1, 25),
    st.sampled_from([0, 1]),
    st.sampled_from([None, 0]),
)
def test_degenerate_tracks_never_crash(analyse, model, pattern, repeats, smoothing, stuck_msd):
    steps = np.array([0, *pattern * repeats])
    track = np.where(np.isnan(steps), np.nan, np.nancumsum(steps))[:, None]
    options = {"smoothing": smoothing, "stuck_msd": stuck_msd, "noise_fit": model == "persistent"}
    analysis = analyse([track], model=model, fit_window=0.02, **options)
    assert np.isfinite(analysis.features).all(axis=None) == (analysis.cells["status"][0] == "ok")


def test_order_names_mapper_and_unit_change_nothing(recording):
    def elsewhere(function, items):
        return (pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(item))) for item in items)

    one = analyse_cells([recording(TRACKS)], PAPER)
    files = [recording([64 * track], source=f"{i}.tif", unit="px") for i, track in enumerate(TRACKS[::-1])]
    other = analyse_cells(files, PAPER, mapper=elsewhere)
    np.testing.assert_allclose(other.features[::-1] / [1, 1, 1, 1, 64**2], one.features, rtol=1e-9)
    assert (one.summary.units["B"], other.summary.units["B"]) == ("µm²/s²", "px²/s²")


def test_gaps_are_left_out(analyse):
    whole = simulate_gle(noise=0.005, n_frames=6000)
    broken = whole.copy()
    broken[3000:] += 500  # where it is found again says nothing about its velocity
    broken[2950:3000] = np.nan
    cells = analyse([whole, broken]).cells
    assert cells["n_frames"].tolist() == [6000, 5950]
    np.testing.assert_allclose(cells.loc[1, FIVE].astype(float), cells.loc[0, FIVE].astype(float), rtol=0.1)


def test_a_vast_gap_takes_no_memory(recording):
    sparse = recording(TRACKS[:1])
    sparse.tracks["frame"][-1] = 10**15
    assert analyse_cells([sparse], PAPER).cells["status"].tolist() == ["too many gaps"]


def test_a_speck_that_drifts_is_stuck_by_its_size(recording):
    speck = [noise(1000).cumsum(axis=0) / 20]
    statuses = [
        analyse_cells([recording(speck, **ellipse)], PAPER).cells["status"][0]
        for ellipse in ({}, {"major": 12.0, "minor": 10.0})
    ]
    assert statuses == ["ok", "stuck"]


def test_the_stuck_threshold_can_be_given(analyse):
    assert analyse([noise(1000)], stuck_msd=0).cells["status"].tolist() == ["ok"]
    assert analyse([TRACKS[0] / 100, TRACKS[0] * 100], stuck_msd=1).cells["status"].tolist() == [
        "stuck",
        "ok",
    ]


def test_checks_and_flags_name_what_is_wrong(analyse):
    steps = np.diff(simulate_gle(), axis=0)
    bursts = steps * np.where(np.arange(3999) // 100 % 5, 1, 8)[:, None]
    tiring = steps * np.linspace(3, 1, 3999)[:, None]
    cells = analyse([part.cumsum(axis=0) for part in (steps, bursts, tiring, noise(4000))]).cells
    assert cells["failed_checks"][:3].tolist() == ["", "gaussian", "stationary"]
    assert cells["poor_fit"].tolist() == [False, False, False, True]


def test_a_wrong_model_or_bound_is_warned_of(analyse):
    assert analyse(TRACKS, model="persistent").warnings[0].code == "poor_fit"
    held = analyse(TRACKS, tau_bounds=(0.05, 0.1))
    assert (held.cells["at_bound"] == "tau").all()
    assert held.warnings[0].code == "fit_at_bound"


def test_defaults_are_the_papers_at_500_fps(first_track):
    method = first_track.summary.method
    assert (method["fit_window"], method["tau_bounds"], method["omega_bounds"]) == (0.2, [0.05, 3], [20, 250])


@pytest.mark.parametrize(("slowdown", "tolerance"), [(1e4, 1e-3), (0.25, 0.2)])
def test_defaults_follow_an_organism_that_is_slower_or_faster(analyse, long_track, slowdown, tolerance):
    tracks, features = long_track
    scaled = analyse(tracks, 500 / slowdown)
    assert not scaled.summary.too_slow
    rescaled = scaled.features * slowdown ** np.array([1.0, 2, -1, 1, 2])
    np.testing.assert_allclose(rescaled, features, rtol=tolerance)


def test_a_slow_recording_is_described_by_b_even_in_short_tracks(analyse):
    tracks = [simulate_gle("persistent", a=4, B=50, fps=10, n_frames=n, seed=n) for n in (40, 3000, 3001)]
    analysis = analyse(tracks, 10.0)
    assert analysis.summary.too_slow
    assert analysis.summary.features == tuple(analysis.features) == ("B",)
    assert (analysis.cells["status"] == "ok").all()
    assert analysis.cells["poor_fit"][1:].all()
    assert analysis.cells["diffusivity"][1:].mean() == pytest.approx(50 / 4, rel=0.5)
    assert analysis.warnings[0].code == "too_slow_for_model"


@pytest.mark.parametrize("model", ["persistent", "free"])
def test_features_are_the_models_own(analyse, model):
    analysis = analyse(TRACKS[:1], model=model)
    assert analysis.cells[["b", "tau", "omega"]].isna().all(axis=None)
    if model == "free":
        np.testing.assert_array_equal(analysis.features.iloc[0, 1:], analysis.curves["kernel"].dropna())
    assert list(analysis.features)[:2] == (["B", "kernel_0"] if model == "free" else ["a", "B"])


@pytest.mark.parametrize("dimensions", [1, 3])
def test_b_is_per_coordinate(analyse, dimensions):
    cells = analyse([simulate_gle(dimensions=dimensions, n_frames=20_000)]).cells
    assert cells["B"][0] == pytest.approx(64, rel=0.08)


def test_a_flat_z_is_not_a_coordinate(recording, first_track):
    flat = analyse_cells([recording(TRACKS[:1], z=0.0)], PAPER)
    assert flat.summary.coordinates == ("x", "y")
    pd.testing.assert_frame_equal(flat.features, first_track.features)


def test_a_confined_length(recording):
    friction, stiffness, dt = 2.0, 4.0, 0.05
    step, state, lengths = expm(np.array([[0, 1], [-stiffness, -friction]]) * dt), np.zeros(2), []
    for kick in np.random.default_rng(0).normal(0, 0.1, 30_000):
        state = step @ (state + np.array([0, kick]))
        lengths.append([12 + state[0]])
    settings = AnalysisSettings(model="persistent", observable=("major",), confined=True)
    cell = analyse_cells([recording([np.array(lengths)], 1 / dt, columns=["major"])], settings).cells.loc[0]
    assert (cell["a"], cell["stiffness"]) == pytest.approx((friction, stiffness), rel=0.15)


def test_an_orientation_is_unwrapped(recording):
    angle = (0.3 * np.arange(500)[:, None] + np.pi) % (2 * np.pi) - np.pi
    settings = AnalysisSettings(model="persistent", observable=("orientation",))
    analysis = analyse_cells([recording([angle], 10.0, columns=["orientation"])], settings)
    assert (analysis.cells["B"][0], analysis.summary.units["B"]) == (pytest.approx(9), "rad²/s²")


def test_the_kernel_of_a_class_comes_from_its_mean_vacf(analyse):
    analysis = analyse([TRACKS[0], 3 * TRACKS[1], TRACKS[2], TRACKS[3]])
    cells = analysis.cells.assign(cluster=pd.array([0, 0, 1, None], "Int64"), label=["p", "p", "q", None])
    classes = average_curves(analysis.curves, cells)
    assert classes.groupby("label")["n_cells"].max().to_dict() == {"p": 2, "q": 1}
    vacfs = [gle.vacf(gle.velocities(gle.smooth(track), 0.002), 101) for track in (TRACKS[0], 3 * TRACKS[1])]
    expected = gle.memory_kernel(np.mean(vacfs, axis=0), 0.002)
    np.testing.assert_allclose(classes.query("cluster == 0")["kernel"].dropna(), expected)


def test_velocities_for_the_report_are_the_analysed_ones(recording, first_track):
    velocities = cell_velocities(recording(TRACKS[:1]).tracks, first_track.summary)
    assert np.mean(velocities**2) == pytest.approx(first_track.cells["B"][0])


def test_the_summary_survives_json_and_has_every_unit(analyse):
    analysis = analyse(TRACKS[:1], noise_fit=True)
    assert (
        msgspec.json.decode(msgspec.json.encode(analysis.summary), type=AnalysisSummary) == analysis.summary
    )
    assert set(analysis.summary.units) == set(analysis.cells.select_dtypes("number")) - {
        "track_id",
        "cell_id",
    }
    assert (
        analysis.cells.filter(regex="^(?!size|roll_|run_speed|tumble_rate|switch_rate)")
        .notna()
        .all(axis=None)
    )


def test_the_summary_imports_quickly():
    code = "import sys, cellclassify.features.summary; assert not {'pandas', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observable": ("area",)}, "cells.csv: has no values of 'area'"),
        ({"fit_window": 0.002}, "--fit-window"),
        ({"observable": ("x", "orientation")}, "mixes units"),
        ({"omega_bounds": (1, 2000)}, "--omega-bounds"),
        ({"tau_bounds": (3, 1)}, "--tau-bounds"),
        ({"vibration_frequencies": (300,)}, "--vibration-frequencies"),
        ({"model": "free", "noise_fit": True}, "--noise-fit"),
        ({"confined": True, "noise_fit": True}, "--confined"),
    ],
)
def test_unusable_settings(recording, settings, message):
    with pytest.raises(InputError, match=message):
        analyse_cells([recording(TRACKS[:1], orientation=0.0)], AnalysisSettings(**settings))
