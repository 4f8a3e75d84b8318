import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cellclassify.calibration import Calibration
from cellclassify.features.orientation import compare_orientation
from cellclassify.io.tables import read_table
from cellclassify.recording import Recording, no_tracks
from cellclassify.settings import Settings

TIME = np.arange(2000) / 500
CAUSES = ["n_compared", "n_no_axis", "n_run_in", "n_too_round", "n_too_slow"]


def cell(path, axis, fps=500, **columns):
    frames = np.arange(len(path))
    table = {"track_id": 1, "frame": frames, "t": frames / fps, "x": path.real, "y": path.imag}
    return pd.DataFrame(table | {"major": 12.0, "minor": 9.0, "orientation": axis} | columns)


def compare(*cells, fps=500, **settings):
    tracks = {name: column.to_numpy() for name, column in pd.concat(cells).items()}
    check = compare_orientation(Recording("a", tracks, Calibration(fps), "um"), Settings(**settings))
    return pd.DataFrame(check.cells), pd.DataFrame(check.frames)


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, (len(TIME), 2)) @ [1, 1j]


def test_velocity_and_its_integral_match_the_closed_form_across_gaps():
    frames = compare(cell((3 + 4j) * TIME + 7, np.nan).drop(index=[5, *range(40, 60)]))[1]
    assert_allclose(frames.vy, 4 * (1 - np.exp(-frames.t / 0.1)), atol=1e-9)
    assert_allclose(frames.rx, 7 + 3 * (frames.t - 0.1 * (1 - np.exp(-frames.t / 0.1))))


def test_on_a_circle_the_motion_trails_by_the_filters_phase():
    result = compare(cell(-20j * np.exp(2j * TIME), 2 * TIME))[0].iloc[0]
    phase = np.arctan(2 * 0.1)
    assert result.axis_error_deg == pytest.approx(np.degrees(phase), abs=0.05)
    assert result.bias_deg == pytest.approx(np.degrees(phase), abs=0.1)  # a mean feels the run-in's tail
    assert result.lag == pytest.approx(phase / 2, abs=0.002)
    assert result.circular_correlation > 0.999
    assert result.n_run_in == 150


def test_best_time_is_the_one_that_the_axis_follows():
    path = np.cumsum(0.1 * np.exp(1j * np.sin(9 * TIME)))
    axis = compare(cell(path, np.nan), averaging_time=0.2)[1].direction.to_numpy()
    assert compare(cell(path, axis))[0].best_averaging_time[0] == pytest.approx(0.2)


def test_correlation_is_fisher_and_lees_sum_over_pairs():
    cells, frames = compare(cell(-20j * np.exp(2j * TIME), 2 * TIME + noise(0.5).real)[:400])
    a, b = (
        np.sin(2 * np.subtract.outer(*[frames[name][frames.compared].to_numpy()] * 2))
        for name in ("orientation", "direction")
    )
    assert cells.circular_correlation[0] == pytest.approx(
        (a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum())
    )


def test_moving_sideways_scores_badly():
    assert compare(cell(30j * TIME, 0.0))[0].axis_error_deg[0] == pytest.approx(90)


@pytest.mark.parametrize("sigma", [0, 0.02])
def test_spinning_on_the_spot_scores_badly(sigma):
    assert compare(cell(noise(sigma), 5 * TIME))[0].axis_error_deg[0] == pytest.approx(45, abs=5)


def test_the_head_plays_no_part():
    path, axis = np.cumsum(noise(0.1)), noise(1).imag
    flipped = axis + np.pi * (np.cos(axis - np.angle(np.gradient(path))) < 0)
    pd.testing.assert_frame_equal(compare(cell(path, axis))[0], compare(cell(path, flipped))[0])


def test_resting_and_round_cells_have_nothing_to_compare():
    cells = compare(cell(noise(0.1), 0.0), cell(30 * TIME, 0.0, minor=11.8, track_id=2))[0]
    assert cells.n_too_slow[0] > 0.97 * 1850
    assert cells.n_too_round[1] == 1850
    assert np.isnan(cells.axis_error_deg[1])


@pytest.mark.parametrize(("creep", "error"), [(4, 0), (4j, 90)])
def test_a_synchro_is_judged_by_its_creep_and_not_its_rocking(creep, error):
    rocking = 0.08 * np.sin(2 * np.pi * 50 * TIME)  # 25 µm/s
    result = compare(cell(creep * TIME + rocking + noise(0.005), 0.0))[0].iloc[0]
    assert result.axis_error_deg == pytest.approx(error, abs=10)
    assert result.n_compared == 1850


def test_rocking_alone_is_no_agreement():
    assert compare(cell(0.08 * np.sin(2 * np.pi * 50 * TIME) + 0j, 0.0))[0].n_compared[0] == 0


def test_without_ellipses_the_orientation_is_inferred_and_never_compared():
    cells, frames = compare(cell(-30j * TIME, np.nan, major=np.nan, minor=np.nan))
    assert cells.loc[0, ["orientation_from", "n_compared"]].tolist() == ["inferred", 0]
    assert frames.inferred.all()
    assert frames.orientation[:150].isna().all()
    assert_allclose(frames.orientation[150:], -np.pi / 2)


def test_slow_recording_in_one_dimension():
    frames = compare(cell(-np.arange(9.0), np.nan, fps=0.05, y=np.nan), fps=0.05)[1]
    assert_allclose(frames.vx[1:], -0.05)
    assert_allclose(np.cos(frames.orientation[1:]), -1)
    assert frames.vy.isna().all()


def test_a_long_gap_brings_a_new_run_in():
    assert compare(cell(30 * TIME, 0.0).drop(index=[300, *range(900, 1100)]))[0].n_run_in[0] == 300


def test_no_tracks():
    check = compare_orientation(Recording("a", no_tracks(), Calibration(500), "um"), Settings())
    assert len(check.cells["axis_error_deg"]) == len(check.frames["vx"]) == 0


@given(
    st.lists(st.integers(1, 60), min_size=2, max_size=3),
    st.sampled_from([0.05, 14.2, 100]),
    st.integers(0, 99),
)
def test_every_frame_is_counted_once_and_cells_do_not_affect_each_other(sizes, fps, seed):
    random = np.random.default_rng(seed)
    cells = []
    for track, size in enumerate(sizes):
        heading = random.normal(0, 0.2, size).cumsum()
        axis = np.where(random.random(size) < 0.1, np.nan, heading)
        frames = random.choice([1, 1, 1, 2, 30], size).cumsum()
        cells.append(
            cell(
                np.exp(1j * heading).cumsum(),
                axis,
                track_id=track,
                frame=frames,
                minor=random.uniform(8, 12, size),
            )
        )
    together = compare(*cells, fps=fps)[0]
    assert together[CAUSES].sum(axis=1).tolist() == sizes
    alone = compare(cells[-1], fps=fps)[0]
    pd.testing.assert_frame_equal(together.tail(1).reset_index(drop=True), alone)


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [({"orientation_min_speed": 10}, 11, 13), ({}, 11, 15), ({"angle_convention": "image"}, 35, 90)],
    ids=["moving", "default", "wrong convention"],
)
def test_real_wild_type(shared, options, low, high):
    settings = Settings(fps=14.2, pixel_size=1.3, **options)
    recordings = [read_table(path, settings)[0] for path in shared.glob("data/chlamy-strains/Well[AB]*")]
    errors = np.concatenate(
        [compare_orientation(each, settings).cells["axis_error_deg"] for each in recordings]
    )
    assert low < np.nanmedian(errors) < high
