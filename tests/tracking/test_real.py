"""Real footage, and a photographed cell replayed along real paths."""

import json
import subprocess
import sys

import cv2
import numpy as np
import pandas as pd
import pytest

from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.tracking import track_video
from cellclassify.video import open_video


def track(path, fps=None, **settings):
    with open_video(path, VideoSettings(fps=fps)) as video:
        return pd.DataFrame(track_video(video, TrackingSettings(**settings), source="").tracks)


def test_replayed_synchros(shared, tmp_path):
    def replay(*arguments):
        return subprocess.check_output([sys.executable, shared / "tools/replay.py", *arguments])

    paths = [shared / f"data/synchros/S{number}.txt" for number in (1, 9, 20)]
    replay("render", tmp_path / "a.tif", *paths, "--frames", "300", "--size", "600x220")
    track(tmp_path / "a.tif").to_csv(tmp_path / "tracks.csv")
    score = json.loads(replay("score", tmp_path / "a.truth.csv", tmp_path / "tracks.csv"))
    assert (score["coverage"], score["extra_tracks"]) == (1, 0)
    assert score["centre_rms_px"] < 0.02 and score["orientation_rms_deg"] < 0.3


@pytest.mark.parametrize("frames", [(0, 240), (0, 120), (7, 220)])
def test_swimmers_in_a_dirty_channel(shared, frames):
    tracks = track(shared / "data/videos/chlamy-channel.mp4", frames=frames)
    travelled = tracks.groupby("track_id").x_px.transform(np.ptp) > 10
    assert tracks[travelled].groupby("frame").size().median() in (2, 3)
    assert tracks.y_px.between(30, 137).all()  # the walls
    assert tracks[~travelled].track_id.nunique() <= 2  # one speck is tethered, and does sway


def test_stem_cells(shared):
    folder = shared / "data/videos/stem-cells"
    tracks, hits, cells = track(folder / "frames", fps=1, frames=(0, 8)), 0, 0
    for frame, rows in tracks.groupby("frame"):
        mask = cv2.imread(str(folder / f"masks/man_seg{frame:03}.tif"), cv2.IMREAD_UNCHANGED)
        count, labels = cv2.connectedComponents((mask > 0).astype(np.uint8))
        hits += len(set(labels[rows.y_px.round().astype(int), rows.x_px.round().astype(int)]) - {0})
        cells += count - 1
    assert 2 * hits / (len(tracks) + cells) > 0.85
