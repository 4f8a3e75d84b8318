"""The measures of each track, against paths whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellclassify import Settings, run
from cellclassify.features import analyse_cells
from cellclassify.features.columns import MEASURES
from cellclassify.settings.groups import AnalysisSettings
from tests.features.paths import brownian, swimmer

QUICK = {"model": "free"}  # The measures do not rest on the paper's fit.


@pytest.fixture(scope="module")
def measure(recording):
    def measure(tracks, fps=500.0, *, unit="um", settings=None, **columns):
        film = recording(tracks, fps, unit=unit, **{k: v for k, v in columns.items() if np.isscalar(v)})
        film.tracks.update({k: v for k, v in columns.items() if not np.isscalar(v)})
        return analyse_cells([film], AnalysisSettings(**QUICK | (settings or {})))

    return measure


@pytest.mark.parametrize("overtone", [0, 0.5, 1.5])
@pytest.mark.parametrize(("fps", "noise"), [(500, 0.005), (500, 0.04), (250, 0.02)])
def test_speed_and_beat_are_the_true_ones(measure, overtone, fps, noise):
    tracks = [
        swimmer(6 * fps, fps, speed=5, beat=47, amplitude=0.06, overtone=overtone, noise=noise, seed=s)
        for s in range(3)
    ]
    cells = measure(tracks, fps).cells
    np.testing.assert_allclose(cells["speed"], 5, rtol=0.05)
    np.testing.assert_allclose(cells["beat_frequency"], 47, rtol=0.01)
    np.testing.assert_allclose(cells["beat_amplitude"], 0.06, rtol=0.1)
    # The skirts of an overtone that is stronger than the beat fill the band, and pass for some more noise.
    np.testing.assert_allclose(cells["position_noise"], noise, rtol=0.35 if overtone > 1 else 0.1)


def test_a_circle_has_a_turning_rate_and_no_beat(measure):
    cell = measure([swimmer(900, 30, speed=40, circling=3, wandering=0, noise=0.2)], 30).cells.loc[0]
    assert (cell["speed"], cell["turning_rate"]) == pytest.approx((40, 3), rel=0.1)
    assert cell["straightness"] < 0.03
    assert np.isnan(cell["beat_frequency"])


def test_a_beat_is_not_taken_for_turning_in_short_tracks(measure):
    tracks = [swimmer(150, 500, speed=10, beat=35, amplitude=0.03, overtone=1, seed=s) for s in range(4)]
    assert measure(tracks).cells["turning_rate"].max() < 4


def test_noise_is_not_taken_for_speed_or_turning(measure):
    cells = measure([swimmer(300, 30, speed=30, wandering=0, noise=1, seed=s) for s in range(5)], 30).cells
    assert cells["step_speed"].min() > 55
    np.testing.assert_allclose(cells["speed"], 30, rtol=0.05)
    assert cells["straightness"].min() > 0.95
    assert cells["turning_rate"].median() < 0.5


def test_ten_frames_in_pixels_are_enough(measure):
    cells = measure([swimmer(n, 7, speed=60, noise=0.3) for n in (9, 10)], 7, unit="px").cells
    assert cells["status"].tolist() == ["too short", "ok"]
    assert cells["speed"][1] == pytest.approx(60, rel=0.1)


def test_specks_and_dirt_are_immotile_but_a_beat_in_place_is_not(measure):
    dirt = np.random.default_rng(0).normal(0, 0.01, (2000, 2))
    tethered = swimmer(2000, 500, speed=0, beat=50, amplitude=0.03, noise=0.01)
    analysis = measure([brownian(2000, 500), dirt, tethered, swimmer(2000, 500, speed=3, noise=0.01)])
    assert analysis.cells["status"].tolist() == ["immotile", "stuck", "ok", "ok"]
    assert analysis.summary.motile_share == {"cells.csv": 0.5}


def test_dirt_on_a_shaking_stage_does_not_beat(measure):
    shake = 0.05 * np.sin(np.arange(1500) * 1.3)[:, None]
    cells = measure([shake + np.random.default_rng(s).normal(9 * s, 0.01, (1500, 2)) for s in range(4)]).cells
    assert not cells["motile"].any()


def test_few_swimmers_are_told_from_many_drifting_specks(measure):
    specks = [brownian(150, 24, seed=s) + np.arange(150)[:, None] * 0.04 for s in range(60)]
    cells = measure([*specks, *(swimmer(30, 24, speed=30, seed=s) for s in range(3))], 24, unit="px").cells
    assert cells["motile"].tolist() == [False] * 60 + [True] * 3


def test_a_random_walk_in_a_time_lapse_is_a_crawling_cell(measure):
    analysis = measure(
        [brownian(80, 1 / 300, 0.02, seed=s) for s in range(3)], 1 / 300, settings={"model": "oscillating"}
    )
    assert analysis.cells["motile"].all()
    assert analysis.warnings == ()


def test_a_dropped_frame_in_five_is_named_and_is_no_beat(measure):
    tracks = [swimmer(600, 30, speed=60, noise=0.1, seed=s)[np.arange(600) % 6 > 0] for s in range(4)]
    analysis = measure(tracks, 25)
    assert [warning.code for warning in analysis.warnings] == ["uneven_frames"]
    assert analysis.cells["beat_frequency"].isna().all()


def test_contacts_are_left_out_unless_they_are_kept(measure):
    steps = np.diff(swimmer(3001, 500, speed=5, beat=47, amplitude=0.06, noise=0.01), axis=0)
    contact = (np.arange(3000) // 250 % 3 == 1) * 1.0
    pushed = [np.cumsum(steps + contact[:, None] * 0.05, axis=0)]
    free = measure(pushed, contact=contact).cells.loc[0]
    assert (free["speed"], free["beat_frequency"], free["beat_amplitude"]) == pytest.approx(
        (5, 47, 0.06), rel=0.1
    )
    kept = measure(pushed, contact=contact, settings={"keep_contact": True}).cells.loc[0]
    assert kept["speed"] > 10 and kept["B"] > 2 * free["B"]


@pytest.mark.parametrize("lasts", [True, False])
def test_a_wild_step_counts_at_no_lag(measure, lasts):
    track, wild = swimmer(200, 30, speed=30, noise=0.05), (np.arange(200) == 90) * 1.0
    jumped = track + 500 * (np.cumsum(wild) if lasts else wild)[:, None]
    columns = ["speed", "straightness", "B", "diffusivity"]
    np.testing.assert_allclose(
        measure([jumped], 30, wild=wild).cells[columns], measure([track], 30).cells[columns], rtol=0.02
    )


def test_pieces_share_a_cell_but_cells_that_cross_in_turn_do_not(measure):
    whole = swimmer(300, 30, speed=30, noise=0.05)
    pieces = [whole[:80], whole[100:210], whole[210:]]
    frames = np.r_[0:80, 100:300]
    assert measure(pieces, 30, frame=frames).cells["cell_id"].tolist() == [1, 1, 1]
    lane = np.column_stack([np.arange(100.0), np.zeros(100)])
    crossers = [lane, np.add(lane, [0, 3]), np.add(lane[::-1], [0, 30]), lane[::-1]]
    frames = np.concatenate([np.arange(100) + 150 * turn for turn in range(4)])
    assert measure(crossers, 30, frame=frames).cells["cell_id"].tolist() == [0, 1, 2, 3]
    edge = 100 * np.exp(1j * np.random.default_rng(0).uniform(0, 7, (2, 60)))
    chords = np.linspace(edge[0], -edge[0] * np.exp(0.5j * np.sin(np.angle(edge[1]))), 50).T
    crossers = [np.column_stack([chord.real, chord.imag]) for chord in chords]
    frames = np.concatenate([np.arange(50) + 70 * turn for turn in range(60)])
    assert measure(crossers, 30, frame=frames).cells["cell_id"].nunique() == 60


@settings(max_examples=15)
@given(st.integers(10, 300), st.floats(1e-3, 1e3), st.floats(0, 6.3), st.integers(0, 99))
def test_measures_follow_the_unit_and_ignore_the_direction(measure, n_frames, scale, angle, seed):
    track = swimmer(n_frames, 30, speed=30, beat=6, amplitude=0.5, noise=0.1, seed=seed)
    turned = scale * track @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    first, second = (measure([each], 30, unit="px").cells[list(MEASURES)] for each in (track, turned))
    factors = [scale if name in ("speed", "beat_amplitude", "run_speed") else 1 for name in MEASURES]
    # The measures come from an iterative fit, so they agree as closely as that converges.
    np.testing.assert_allclose(second / factors, first, rtol=5e-3, atol=1e-4)


def test_an_imported_axis_is_unwrapped_by_half_turns(recording):
    axis = (0.1 * np.arange(500)[:, None] + np.pi / 2) % np.pi - np.pi / 2
    options = AnalysisSettings(model="persistent", observable=("orientation",))
    cells = analyse_cells([recording([axis], 10.0, columns=["orientation"])], options).cells
    assert (cells["B"][0], cells["speed"][0]) == pytest.approx((1, 1))


def test_a_check_that_most_cells_fail_is_a_warning(measure):
    tiring = [
        np.cumsum(
            np.diff(swimmer(600, 30, speed=30, seed=s), axis=0) * np.linspace(3, 1, 599)[:, None], axis=0
        )
        for s in range(3)
    ]
    (warning,) = measure(tiring, 30).warnings
    assert warning.code == "failed_checks" and "3 change their speed" in warning


def wiggler(angle, noise=0.005):
    """It heads at this angle from the x axis, at 10 µm/s, and swings across its heading at 30 Hz."""
    t = np.arange(2000) / 500
    path = (10 * t + 0.08j * np.sin(2 * np.pi * 30 * t)) * np.exp(1j * angle)
    return np.column_stack([path.real, path.imag]), np.random.default_rng(0).normal(0, noise, (len(t), 2))


def sideways_share(motion):
    return (motion["sideways"] / motion["rocking"] ** 2).to_numpy()


@pytest.mark.parametrize("noise", [0.005, 0.04])
def test_a_swing_is_across_the_path_or_along_it_at_any_noise(measure, noise):
    rocker = swimmer(2000, 500, speed=10, beat=30, amplitude=0.08, noise=noise)
    shares = sideways_share(measure([sum(wiggler(1.0, noise)), rocker]).motion)
    np.testing.assert_allclose(shares, [1, -1], atol=0.06)


@pytest.mark.parametrize("angle", [0.4, 0.8, 1.2])
def test_a_cell_that_slides_along_a_wall_is_known_by_its_free_stretch(measure, angle):
    path, noise = wiggler(angle)
    path[:, 1] = np.minimum(path[:, 1], path[500, 1])  # at the wall for three quarters of the time
    assert sideways_share(measure([path + noise]).motion)[0] > 0.85


def test_gaps_make_no_beat_out_of_noise(measure):
    # Only a fifth of each track is measured, so its spectrum has far fewer independent values than bins.
    tracks = [swimmer(2000, 500, speed=20, noise=0.02, seed=seed) for seed in range(60)]
    contact = np.tile((np.arange(2000) > 390) & (np.arange(2000) < 1990), 60)
    cells = measure(tracks, contact=contact).cells
    assert cells["speed"].count() == 60 and cells["beat_frequency"].count() <= 1


@pytest.mark.parametrize("run", [1, 5, 20, 100])
def test_speed_and_beat_do_not_depend_on_how_the_gaps_are_spread(measure, run):
    # The beats differ, as living ones do. One shared frequency may be taken for the apparatus's.
    tracks = [
        swimmer(2000, 500, speed=5, beat=40 + 2 * s, amplitude=0.05, noise=0.01, seed=s) for s in range(8)
    ]
    found = measure(tracks, contact=np.repeat(np.random.default_rng(0).random(16000 // run) < 0.4, run))
    assert found.cells["speed"].median() == pytest.approx(5, rel=0.05)
    assert found.cells["beat_amplitude"].median() == pytest.approx(0.05, rel=0.1)
    assert found.motion["rocking"].median() == pytest.approx(2 * np.pi * 47 * 0.05 / 2**0.5, rel=0.1)


def test_a_brief_track_that_goes_as_far_as_the_swimmers_is_never_called_immotile(measure):
    clear = [swimmer(60, 15, speed=300, noise=1.0, seed=seed) + 5000 * seed for seed in range(4)]
    erratic = [
        swimmer(11, 15, speed=300, wandering=8, noise=1.0, seed=seed) - 5000 * seed for seed in range(9)
    ]
    motile = measure([*clear, *erratic], 15, unit="px").cells["motile"]
    assert motile[:4].all() and motile.isna().any() and motile.eq(False).sum() <= 1


def test_the_beat_of_other_cells_leaves_a_cell_s_measures_alone(measure):
    circlers = [swimmer(600, 30, speed=40, circling=4, noise=0.05, seed=s) + 900 * s for s in range(6)]
    rollers = [swimmer(600, 30, speed=80, beat=1.4 + s / 20, amplitude=3, seed=s) - 9e3 * s for s in range(6)]
    analysis = measure(circlers + rollers, 30)
    np.testing.assert_allclose(analysis.cells["roll_frequency"][6:], 1.4 + np.arange(6) / 20, rtol=0.02)
    np.testing.assert_allclose(analysis.cells["speed"], [40] * 6 + [80] * 6, rtol=0.05)
    np.testing.assert_allclose(analysis.cells["turning_rate"][:6], 4, rtol=0.1)


def test_tracks_too_short_to_show_the_run_s_beat_are_freed_of_it_or_named(measure):
    lengths = [300] * 6 + [50] * 8 + [20] * 4
    tracks = [
        swimmer(n, 500, speed=60, beat=46 + s / 2, amplitude=0.4, noise=0.03, seed=s) + 900 * s
        for s, n in enumerate(lengths)
    ]
    analysis = measure(tracks)
    np.testing.assert_allclose(analysis.cells["speed"][:14], 60, rtol=0.1)
    assert analysis.cells["turning_rate"][14:].isna().all()
    assert ["4 of 18" in one for one in analysis.warnings if one.code == "beat_in_speed"] == [True]


@pytest.mark.parametrize(("n_frames", "is_undecided"), [(14, True), (40, False)])
def test_a_glimpse_of_a_rocking_cell_is_too_short_to_call_it_dead(measure, n_frames, is_undecided):
    tracks = [
        swimmer(n_frames, 500, speed=1, beat=50, amplitude=0.04, noise=0.01, seed=s) + 99 * s
        for s in range(6)
    ]
    cells = measure(tracks).cells
    assert cells["motile"].fillna(True).all() and cells["motile"].isna().any() == is_undecided
    assert (cells["status"][cells["motile"].isna()] == "too short").all()


@pytest.mark.parametrize("noise", [0, 0.05, 0.3])
def test_noise_during_rests_is_no_travel(measure, noise):
    moves = np.arange(899)[:, None] % 150 // 15 == 5  # a tenth of the time
    paths = [(np.diff(swimmer(900, 30, speed=30, seed=s), axis=0) * moves).cumsum(axis=0) for s in range(6)]
    rng = np.random.default_rng(0)
    cells = measure([path + rng.normal(900 * s, noise, path.shape) for s, path in enumerate(paths)], 30).cells
    assert cells["speed"].median() == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("radius", [2, 8, 14])
def test_a_helix_of_any_width_is_a_roll_and_its_speed_is_along_the_axis(measure, radius):
    t = np.arange(300) / 30
    helix = np.column_stack([100 * t, radius * np.cos(4 * np.pi * t), radius * np.sin(4 * np.pi * t)])
    cell = measure([helix + np.random.default_rng(0).normal(0, 0.1, helix.shape)], 30).cells.loc[0]
    assert (cell["roll_frequency"], cell["speed"]) == pytest.approx((2, 100), rel=0.02)
    assert np.isnan(cell["beat_frequency"])


def test_only_a_track_that_bends_has_a_persistence_time(measure):
    straight, bending = (
        [swimmer(100, 12.5, speed=1000, wandering=rate, noise=3, seed=seed) for seed in range(10)]
        for rate in (0, 0.05)
    )
    times = measure(straight + bending, 12.5).cells["persistence_time"]
    assert times[:10].count() <= 2 and times[10:].count() == 10
    assert times[10:].median() == pytest.approx(1 / 0.05, rel=0.25)


def test_a_replicate_s_persistence_time_counts_the_turns_that_most_tracks_miss(tmp_path):
    rng, n_frames, rate = np.random.default_rng(0), 60, 0.1  # Six in ten tracks hold no tumble.
    tumbles = (rng.random((80, n_frames)) < rate / 12.5) * rng.uniform(0, 2 * np.pi, (80, n_frames))
    headings = (tumbles + rng.normal(0, 0.01, tumbles.shape)).cumsum(axis=1)
    paths = (100 * np.exp(1j * headings).cumsum(axis=1) + 1e5 * np.arange(80)[:, None]).ravel()
    x, y = rng.normal([paths.real, paths.imag], 3)
    ids, frames = np.divmod(np.arange(len(x)), n_frames)
    table = pd.DataFrame({"track_id": ids, "t [s]": frames / 12.5, "x [um]": x, "y [um]": y})
    table["condition"] = np.where(ids < 75, "wt", "other")
    results = run(table, tmp_path, Settings(report=False, workers=1, model="free"))
    assert results.cells["persistence_time"].median() > 10 / rate
    found = results.replicates.set_index("condition")["persistence_time"]["wt"]
    assert found == pytest.approx(1 / rate, rel=0.4)
