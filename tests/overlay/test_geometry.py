import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellclassify
from cellclassify.colours import class_colour
from cellclassify.overlay.geometry import Overlay, format_time, legend_of, mark_colour, round_down
from cellclassify.overlay.loading import read_cells, read_paths
from tests.inputs import write_tracks
from tests.overlay.scene import FPS, MAJOR, MINOR, MOVERS, SETTINGS

CELLS = pd.DataFrame(
    {
        "track_id": [1, 2],
        "cluster": pd.array([1, None], "Int64"),
        "label": ["fast", ""],
        "status": ["ok", "stuck"],
    }
)


def paths_of(track_id, video_frame, x, **others):
    unknown = dict.fromkeys(["major", "minor", "orientation", "vx", "vy"], np.nan)
    known = {"track_id": track_id, "frame": video_frame, "video_frame": video_frame, "x": x, "y": 0.0}
    return pd.DataFrame(unknown | known | others).astype({"x": float})


@pytest.mark.parametrize("mover", MOVERS)
def test_marks_match_the_formula_that_drew_the_video(filmed, mover):
    overlay = Overlay(read_paths(filmed.results, filmed.source), filmed.results.cells)
    marks, centre = overlay.marks(120), mover.at(120)
    row = list(marks.track_ids).index(marks.track_at(centre))

    assert marks.centres[row] == pytest.approx(centre, abs=0.15)
    own = (marks.ellipses[row] - centre) / mover.ahead
    assert np.hypot(own.real / MAJOR, own.imag / MINOR) * 2 == pytest.approx(1, abs=0.08)
    heading, velocity = (arrows[row, 1] - arrows[row, 0] for arrows in (marks.headings, marks.velocities))
    assert np.angle(heading / mover.ahead, deg=True) == pytest.approx(0, abs=2)
    assert np.angle(velocity / mover.along, deg=True) == pytest.approx(0, abs=2)
    # From rest, the running average has reached 1 - exp(-t / T) of the speed.
    speed = mover.speed * FPS * (1 - np.exp(-120 / FPS / SETTINGS.averaging_time))
    assert abs(velocity) - marks.radii[row] == pytest.approx(speed * overlay.arrow_seconds, rel=0.05)
    assert marks.colours[row] == class_colour(mover.cluster)


def test_rows_appear_on_their_stored_frame_and_not_in_gaps():
    overlay = Overlay(paths_of([1, 1, 1, 2], [0, 1, 3, 1], [0, 1, 3, 50], frame=[0, 7, 9, 7]), CELLS)
    assert [list(overlay.marks(frame).track_ids) for frame in range(5)] == [[1], [1, 2], [], [1], []]
    assert [list(trail) for trail in overlay.trails(1)] == [[0, 1], [50]]
    assert overlay.marks(1).labels == ["1: fast", "2: stuck"]
    assert overlay.marks(1).colours == [class_colour(1), mark_colour(None)]


def test_nothing_is_drawn_of_what_was_not_measured():
    overlay = Overlay(paths_of([1, 2], [0, 0], [0, 40], vx=[0, np.nan], vy=0.0), CELLS)
    marks = overlay.marks(0)
    assert np.isnan(marks.ellipses).all()
    assert np.isnan(marks.headings[:, 1:]).all() and np.isnan(marks.velocities[:, 1:]).all()
    assert not overlay.has_ellipses and overlay.arrow_seconds is None


def test_a_click_picks_the_nearest_cell_within_reach():
    marks = Overlay(paths_of([1, 2], [0, 0], [0, 10], major=10.0), CELLS).marks(0)
    assert [marks.track_at(point) for point in (4, 6, 30j)] == [1, 2, None]
    assert marks.track_at(30j, slack=31) == 1


def test_a_crowd_is_labelled_by_number_only():
    ids = np.arange(1, 100)
    assert Overlay(paths_of(ids, 0, ids), CELLS).marks(0).labels[:2] == ["1", "2"]


def test_a_table_is_drawn_in_its_own_unit(tmp_path):
    table = write_tracks(tmp_path / "tracks.csv", n_frames=20)
    results = cellclassify.check_orientation(table, tmp_path / "out", SETTINGS)
    paths = read_paths(results, table.as_posix())
    assert paths[["x", "y"]].to_numpy() == pytest.approx(pd.read_csv(table).iloc[:, 2:].to_numpy())
    assert Overlay(paths, read_cells(results)).marks(5).labels == ["0", "1"]


def test_legend_names_each_class_and_the_rest():
    assert legend_of(CELLS) == [(class_colour(1), "fast"), (mark_colour(None), "no class")]


@pytest.mark.parametrize(
    ("seconds", "fps", "text"), [(1.234, 500, "1,234 ms"), (0.00011, 9003, "0.1 ms"), (40, 0.05, "40 s")]
)
def test_clock(seconds, fps, text):
    assert format_time(seconds, fps) == text


@given(st.floats(1e-9, 1e9))
def test_round_numbers(value):
    rounded = round_down(value)
    assert value / 2.5001 <= rounded <= value * (1 + 1e-12)
    assert f"{rounded:.3e}"[:5] in ("1.000", "2.000", "5.000")


def test_labels_that_would_overlap_shrink_to_their_ids():
    paths = pd.DataFrame({"track_id": [1, 2, 3], "x": [0.0, 30, 300]}).assign(
        frame=0, video_frame=0, y=0.0, major=10.0, minor=5.0, orientation=0.0, vx=np.nan, vy=np.nan
    )
    overlay = Overlay(
        paths, pd.DataFrame({"track_id": [1, 2, 3], "cluster": 0, "label": "wobbler", "status": "ok"})
    )
    assert overlay.marks(0).labels_that_fit(text_height=12) == ["1", "2", "3: wobbler"]
    assert overlay.marks(0).labels_that_fit(text_height=3)[0] == "1: wobbler"
    assert overlay.marks(1).labels_that_fit(text_height=12) == []


@pytest.mark.parametrize(("orientation", "ring_height"), [(0, 5 + 8), (np.pi / 2, 20 + 8)])
def test_a_label_touches_the_ring_of_a_long_cell_whichever_way_it_lies(orientation, ring_height):
    marks = Overlay(paths_of([1], [0], [0], major=40.0, minor=10.0, orientation=orientation), CELLS).marks(0)
    assert marks.rings.imag.max() == pytest.approx(ring_height)
    assert marks.label_places(text_height=6) == pytest.approx([-1j * (ring_height + 3)])
