"""The motile share is that of the cells in view, in spite of any flow, drift or dirt."""

import numpy as np
import pandas as pd
import pytest

from cellclassify.features import analyse_cells
from cellclassify.features.drift import measure_drift
from cellclassify.features.modes import fit_model, name_modes
from cellclassify.features.motility import decide_motility, share_of
from cellclassify.features.tracks import tracks_of
from cellclassify.io.tables import read_table
from cellclassify.settings import Settings
from tests.features.paths import brownian, swimmer

QUICK = Settings(model="free")
T = np.arange(120)[:, None] / 30


def swimmers(count, n_frames=120, **options):
    return [
        swimmer(n_frames, 30, **{"speed": 50, "noise": 0.05, "seed": n} | options) + 500 * n
        for n in range(count)
    ]


def codes(analysis):
    return {warning.code for warning in analysis.warnings}


def dead(count, diffusivity=0.2):
    return [brownian(120, 30, diffusivity, seed=n) - 300 * n for n in range(count)]


def test_a_swimmer_that_passes_many_times_counts_as_one_in_view(recording):
    film = recording(swimmers(12, 30) + dead(3), 30)
    film.tracks["frame"][:360] += np.repeat(np.arange(12) % 4 * 30, 30)
    summary = analyse_cells([film], QUICK).summary
    assert (summary.motility.share.value, summary.motility.cells_in_view) == pytest.approx((0.5, 6))


MOTIONS = {
    "flow": 8 * T * [0.6, 0.8],
    "to and fro": 6 * np.sin(3 * T) * [1, 0],
    "shaking": np.random.default_rng(9).normal(0, 0.5, (120, 2)).cumsum(axis=0),
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_what_moves_everything_is_taken_out(recording, motion):
    analysis = analyse_cells([recording([x + MOTIONS[motion] for x in swimmers(8) + dead(8)], 30)], QUICK)
    assert analysis.cells["motile"].tolist() == [True] * 8 + [False] * 8
    np.testing.assert_allclose(analysis.cells["speed"][:8], 50, rtol=0.03)
    assert codes(analysis) & {"drift_removed", "drift_guessed"} == {"drift_removed"}


def test_a_drift_that_is_guessed_for_much_of_the_film_is_said_to_be(recording):
    tracks = [x + MOTIONS["flow"] for x in swimmers(4)] + [(x + MOTIONS["flow"])[:60] for x in dead(4)]
    analysis = analyse_cells([recording(tracks, 30)], QUICK)
    assert analysis.summary.drifts["cells.csv"].guessed_share == pytest.approx(1 / 3, abs=0.01)
    assert "drift_guessed" in codes(analysis)


def test_stuck_dirt_is_found_beyond_the_sample_of_a_large_recording(recording, monkeypatch):
    monkeypatch.setattr("cellclassify.features.drift._MOST_ROWS", 2000)
    tracks = [x + MOTIONS["flow"] for x in swimmers(6) + dead(12)] + dead(12, 1e-5)
    assert measure_drift(recording(tracks, 30)).stuck.tolist() == list(range(18, 30))


def test_a_flow_past_stuck_dirt_is_taken_out_of_all_but_the_dirt(recording):
    tracks = [x + MOTIONS["flow"] for x in swimmers(6) + dead(6)] + dead(4, 1e-5)
    analysis = analyse_cells([recording(tracks, 30)], QUICK)
    assert analysis.cells["motile"].tolist() == [True] * 6 + [False] * 10
    assert analysis.summary.drifts["cells.csv"].velocity == pytest.approx((4.8, 6.4), abs=0.3)


@pytest.mark.parametrize(("n_cells", "n_still"), [(20, 0), (12, 5), (72, 0), (300, 0)])
def test_taxis_is_kept(recording, n_cells, n_still):
    rng = np.random.default_rng(0)
    tracks = [
        rng.normal(50, 8) * T * [1, rng.normal(0, 0.2)] + rng.normal(99 * n, 0.05, (120, 2))
        for n in range(n_cells)
    ]
    found = measure_drift(recording(tracks + dead(n_still, 1e-5), 30)).summary
    assert (found.speed, found.n_passive) == (0, n_still)


def test_things_that_only_tremble_seldom_show_a_drift(recording):
    films = [recording([brownian(100, 30, seed=[seed, n]) for n in range(5)], 30) for seed in range(60)]
    assert sum(measure_drift(film).summary.speed > 0 for film in films) <= 2


def rockers():
    return [swimmer(400, 500, speed=25, beat=44 + 2 * n, amplitude=1, noise=0.02, seed=n) for n in range(6)]


def test_a_knock_over_three_frames_is_left_out(recording):
    knock = 10 * np.clip((np.arange(400)[:, None] - 200) / 3, 0, 1) * [0, 1]
    analysis = analyse_cells([recording([track + knock for track in rockers()])], QUICK)
    assert analysis.summary.drifts["cells.csv"].knocks == (208, 209, 210)  # The tracks start at frame 7.
    np.testing.assert_allclose(analysis.cells["speed"], 25, rtol=0.05)


def test_wild_points_are_as_good_as_gaps(recording):
    [track], rows = rockers()[:1], [50, 51, 52, 200]
    gaps = np.where(np.isin(np.arange(400), rows)[:, None], np.nan, track)
    film = recording([np.nan_to_num(gaps, nan=400)])
    film.tracks["wild"] = np.isin(np.arange(400), [50, 53, 200, 201]).astype(int)
    speeds = [analyse_cells([one], QUICK).cells["speed"][0] for one in (film, recording([gaps]))]
    assert speeds[0] == pytest.approx(speeds[1])


def test_still_things_count_if_they_look_like_the_swimmers(recording):
    film = recording(swimmers(6) + dead(6, 1e-4), 30, major=10.0, minor=8.0, contrast=-0.4)
    for name in ("major", "minor"):
        film.tracks[name][film.tracks["track_id"] >= 10] /= 4
    film.tracks["contrast"][film.tracks["track_id"] == 9] = 0.4
    analysis = analyse_cells([film], QUICK)
    assert analysis.cells["is_cell"].tolist() == [True] * 9 + [False] * 3
    assert analysis.summary.motility.share.value == pytest.approx(6 / 9)


def test_without_looks_the_range_is_given(recording):
    analysis = analyse_cells([recording(swimmers(6) + dead(6), 30)], QUICK)
    assert analysis.summary.motility.extremes == (0.5, 1)
    assert "motile_share_uncertain" in codes(analysis)


def test_a_slow_glider_is_motile_and_creeping_dirt_is_not(recording):
    glider, dirt = (swimmer(300, 10, speed=speed, noise=0.05, wandering=0.01) for speed in (1, 0.1))
    film = recording([glider, dirt], 10, unit="px", major=20.0, minor=5.0)
    assert analyse_cells([film], QUICK).cells["motile"].tolist() == [True, False]


@pytest.mark.parametrize("n_frames", [12, 50])
def test_a_lone_brownian_speck_seldom_passes_for_a_swimmer(recording, n_frames):
    film = recording([brownian(n_frames, 20, seed=s) for s in range(200)], 20)
    models = name_modes([fit_model(track) for track in tracks_of(film, QUICK)])
    assert sum(decide_motility([model], "um", QUICK)[0].motile is True for model in models) <= 4


def test_the_interval_of_equal_cells_is_wilson_s():
    tracks = pd.DataFrame({"source": "a", "track_id": range(29), "cell_id": None, "presence": 0.3})
    share = share_of(tracks["track_id"] < 1, tracks)
    assert (share.low, share.high) == pytest.approx((0.0061, 0.1718), abs=1e-4)  # Newcombe, Stat. Med. 1998


def test_real_zebrafish_sperm_get_their_authors_flags(shared):
    films = read_table(shared / "data/behaviour/zebrafish-sperm.csv", QUICK)
    halves = [film.take(film.tracks["track_id"] % 2 == 0) for film in films]
    cells = analyse_cells(halves, QUICK).cells
    cells = cells.merge(pd.read_csv(shared / "data/reference/zebrafish-sperm-casa.csv"), on="track_id")
    assert (cells["motile"] == cells["pm_motile_vcl"]).sum() >= 0.97 * len(cells)


def test_a_few_beating_cells_that_head_one_way_are_no_flow(recording):
    t = np.arange(250)[:, None] / 500
    for seed in range(5):
        rng = np.random.default_rng(seed)
        tracks = [
            rng.normal([13, 0], 1) * t + [0, 0.1] * np.sin(rng.normal(200, 25) * t + rng.uniform(0, 7))
            for _ in range(4)
        ]
        assert measure_drift(recording([x + rng.normal(0, 0.01, x.shape) for x in tracks])).summary.speed == 0


@pytest.mark.parametrize(("unit", "expected"), [("um", True), ("px", pd.NA)])
def test_a_random_walk_as_fast_as_the_swimmers_is_never_immotile(recording, unit, expected):
    film = recording(swimmers(6) + dead(3, diffusivity=12) + dead(3), 30, unit=unit, major=10.0, minor=8.0)
    motile = analyse_cells([film], QUICK).cells["motile"]
    assert motile.equals(pd.Series([True] * 6 + [expected] * 3 + [False] * 3, dtype="boolean"))
