"""Real footage, and a photographed cell replayed along real paths."""

from itertools import islice

import av
import cv2
import numpy as np
import pandas as pd
import pytest

from benchmarks.replay import Replay, identity_score, synchro_path
from cellclassify.io.video import open_array, open_video
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import choose_settings, preview_frame, track_video


def track(path, fps=None, **settings):
    with open_video(path, VideoSettings(fps=fps)) as video:
        return pd.DataFrame(track_video(video, TrackingSettings(**settings), source="").tracks)


def test_replayed_synchros(shared, tmp_path):
    scene = Replay.apart([synchro_path(number, 300) for number in (1, 9, 20)], (600, 220), 0.14)
    tracks = track(scene.save(tmp_path / "a.tif"))
    assert tracks.groupby("track_id").size().tolist() == [300] * 3
    centre, head = scene.worst_errors(tracks)
    assert centre < 0.012 and head < 0.1
    assert tracks.precision.median() / 0.14 == pytest.approx(centre, rel=0.2)


def test_each_cell_of_a_shoving_crowd_keeps_one_track(shared, tmp_path):
    crowd = Replay.crowd(density=2, seed=11, n_frames=250)
    rows = crowd.match(track(crowd.save(tmp_path / "a.tif")))
    score = identity_score(rows, *crowd.paths.shape)
    assert score["whole"] >= 95 and score["tracks"] <= 105 and score["swaps"] == 0
    assert 0.05 < rows.contact.mean() < 0.6


@pytest.mark.parametrize(
    ("name", "stop", "frames", "pixels", "least"),
    [
        ("euglena.mp4", 60, 20, 20, 35),
        ("sperm-phase.mp4", 150, 15, 100, 8),
        ("bacteria-fast.avi", 60, 17, 100, 12),
    ],
)
def test_other_labs_swimmers_are_found_with_no_tuning(shared, name, stop, frames, pixels, least):
    cells = track(shared / "data/videos/other-labs" / name, frames=(0, stop)).groupby("track_id")
    extent = np.hypot(cells.x_px.agg(np.ptp), cells.y_px.agg(np.ptp))
    assert ((cells.size() >= frames) & (extent > pixels)).sum() >= least


@pytest.mark.parametrize("name", ["rods-dim.mp4", "swarm.mp4"])
def test_footage_that_cannot_be_tracked_is_said_to_be_so_first(shared, name):
    with open_video(shared / "data/videos/other-labs" / name) as video:
        recording = track_video(video, TrackingSettings(frames=(0, 30)), source=name)
    assert recording.warnings[0].code == "poor_tracking"


def test_swimmers_in_a_dirty_channel(shared):
    tracks = track(shared / "data/videos/chlamy-channel.mp4", frames=(7, 220))
    travelled = tracks.groupby("track_id").x_px.transform(np.ptp) > 10
    assert tracks[travelled].groupby("frame").size().median() in (2, 3)
    assert tracks[travelled].y_px.between(30, 137).all()  # the walls
    # The other tracks are still things, which must look like the swimmers.
    looks = tracks.groupby("track_id")[["major", "minor", "contrast"]].median()
    ratios = looks.drop(tracks[travelled].track_id) / tracks[travelled][looks.columns].median()
    assert ratios.stack().between(1 / 2.5, 2.5).all()


def test_stem_cells(shared):
    folder = shared / "data/videos/stem-cells"
    tracks, hits, cells = track(folder / "frames", fps=1, frames=(0, 8)), 0, 0
    for frame, rows in tracks.groupby("frame"):
        mask = cv2.imread(str(folder / f"masks/man_seg{frame:03}.tif"), cv2.IMREAD_UNCHANGED)
        count, labels = cv2.connectedComponents((mask > 0).astype(np.uint8))
        hits += len(set(labels[rows.y_px.round().astype(int), rows.x_px.round().astype(int)]) - {0})
        cells += count - 1
    assert 2 * hits / (len(tracks) + cells) > 0.85


def test_in_a_dense_crowd_the_usual_cell_is_a_single_one(shared, tmp_path):
    crowd = Replay.crowd(density=3, seed=12, n_frames=880)
    with open_video(Replay(crowd.paths[:, ::40], crowd.size, 0.5).save(tmp_path / "a.tif")) as video:
        choice = choose_settings(video, TrackingSettings())
        assert [detector.polarity for detector in choice.detectors] == ["bright"]
        assert choice.cell_size_px == pytest.approx(27, rel=0.08)
        assert len(preview_frame(video, choice, 0).outlines) > 140


@pytest.mark.parametrize("name", ["euglena.mp4", "sperm-zigzag.mp4", "rods.mp4"])
def test_a_file_and_its_rgb_frames_have_the_same_grey_levels(shared, name):
    path = shared / "data/videos/other-labs" / name
    with av.open(path) as file, open_video(path) as video:
        rgb = np.array([frame.to_ndarray(format="rgb24") for frame in islice(file.decode(video=0), 3)])
        assert np.array_equal(list(open_array(rgb)), list(video.read(0, 3)))


def test_a_clear_ciliate_is_one_track_and_not_its_granules(shared):
    tracks = track(shared / "data/videos/other-labs/ciliate.mp4")
    sizes = tracks.groupby("track_id").agg(frames=("frame", "size"), width=("minor", "median"))
    assert len(sizes) < 5 and sizes.frames[sizes.width.idxmax()] > 0.9 * 122 and sizes.width.max() > 120


def test_a_view_that_follows_a_cell_is_named(shared):
    with open_video(shared / "data/videos/other-labs/following-view.mp4") as video:
        recording = track_video(video, TrackingSettings(), source="")
    assert recording.warnings[0].code == "stage_moves"


def test_bright_beads_with_dark_rings_are_tracked_beside_dark_ones(shared):
    tracks = track(shared / "data/videos/other-labs/colloids.mp4")
    assert 0.25 < (tracks.contrast > 0).mean() < 0.75
