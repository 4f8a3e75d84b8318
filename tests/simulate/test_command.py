import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from cellclassify.cli import cli
from cellclassify.io.tables import read_table
from cellclassify.io.video import open_video
from cellclassify.settings.groups import TableSettings, TrackingSettings
from cellclassify.simulate import WOBBLER, simulate_swimmers
from cellclassify.tracking import track_video


def simulate(folder, flags):
    return CliRunner().invoke(cli, ["simulate", "-o", str(folder), *flags.split()], catch_exceptions=False)


def test_tracks_are_read_back_with_their_units_and_labels(tmp_path):
    simulate(
        tmp_path, "--synchros 2 --wobblers 1 --gle-cells 1 --recordings 2 --frames 40 --fps 300 --seed 7"
    )
    assert pd.read_csv(tmp_path / "truth.csv").to_numpy().tolist() == [
        ["simulated-1.csv", 0, "synchro"],
        ["simulated-1.csv", 1, "wobbler"],
        ["simulated-2.csv", 0, "synchro"],
        ["simulated-2.csv", 1, "oscillating"],
    ]
    (recording,) = read_table(tmp_path / "simulated-1.csv", TableSettings())
    assert (recording.fps, recording.length_unit, recording.warnings) == (pytest.approx(300), "um", ())
    (wobbler,) = simulate_swimmers(WOBBLER, 1, n_frames=40, fps=300, seed=7)
    assert dict(recording.cells())[1]["y"] == pytest.approx(wobbler.positions[:, 1], abs=1e-6)


def test_gle_flags_reach_the_tracks(tmp_path):
    simulate(tmp_path, "--gle-cells 5 --model persistent --a 50 --B 400 --fps 10 --localization-noise 1")
    steps = pd.read_csv(tmp_path / "simulated-1.csv").groupby("track_id")["x [um]"].diff()
    assert steps.var() == pytest.approx(2 * 400 * (np.exp(-5) - 1 + 5) / 50**2 + 2, rel=0.05)


@pytest.mark.parametrize(("suffix", "seed"), [("tif", 0), ("tif", 1), ("mp4", 2)])
def test_videos_are_calibrated_and_numbered_as_the_tracker_does(tmp_path, suffix, seed):
    simulate(
        tmp_path,
        f"--format {suffix} --synchros 5 --wobblers 4 --frames 12 --fps 50 --pixel-size 0.4 --seed {seed}",
    )
    with open_video(tmp_path / f"simulated-1.{suffix}") as video:
        assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((50, 0.4))
        tracks = pd.DataFrame(track_video(video, TrackingSettings(), source="video").tracks)
    where = ["x_px", "y_px"]
    truth, labels = pd.read_csv(tmp_path / "simulated-1.truth.csv"), pd.read_csv(tmp_path / "truth.csv")
    assert tracks[["track_id", "frame", *where]].to_numpy() == pytest.approx(
        truth.iloc[:, :4].to_numpy(), abs=1
    )
    starts = tracks.loc[tracks["frame"] == 0, ["track_id", *where]]
    assert labels[["track_id", *where]].to_numpy() == pytest.approx(starts.to_numpy(), abs=1)


def test_a_users_own_truth_is_not_overwritten(tmp_path):
    (tmp_path / "truth.csv").write_text("mine")
    result = simulate(tmp_path, "--frames 5")
    assert (result.exit_code, [path.read_text() for path in tmp_path.iterdir()]) == (2, ["mine"])
    assert "truth.csv: already exists" in result.output


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--recordings 25", "more than the 24 cells"),
        ("--frames 100000000", "limit"),
        ("--fps 0.001", "flagellar beats"),
        ("--fps nan", "fps"),
        ("--localization-noise -1", "noise"),
        ("--gle-cells 1 --model free", "Choose one of"),
        ("--format tif --frames 5 --size 100 100", "cannot keep 24 cells apart"),
        ("--format tif --frames 5 --sensor-noise -1", "sensor_noise"),
        ("--format mp4 --frames 5 --appearance-period 0", "appearance_period"),
    ],
)
def test_unusable_calls_are_explained_and_write_nothing(tmp_path, flags, cause):
    result = simulate(tmp_path, flags)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.output


def test_an_experiment_has_the_speeds_that_its_table_of_conditions_gives(tmp_path):
    flags = "--gle-cells 8 --model persistent --frames 200 --localization-noise 0 --fps 10 --recordings 2"
    simulate(
        tmp_path, f"--conditions wt=1,slow=0.25 --replicates 3 --replicate-spread 0 --day-spread 0.5 {flags}"
    )
    table = pd.read_csv(tmp_path / "conditions.csv")
    assert table.groupby(["condition", "replicate"]).size().tolist() == [2] * 6
    paces = table.pivot_table("true_pace", "replicate", "condition")
    assert (paces.slow / paces.wt).tolist() == pytest.approx([0.25] * 3, rel=0.01)
    steps = [pd.read_csv(tmp_path / name).groupby("track_id")["x [um]"].diff().std() for name in table.source]
    assert (steps / table.true_pace).tolist() == pytest.approx([np.sqrt(2 * 90 * 11) / 120] * 12, rel=0.1)


@pytest.mark.parametrize("text", ["wt", "wt=1,wt=2", "=1", "wt=fast", "wt=-1", "wt=nan"])
def test_unusable_conditions_are_refused(tmp_path, text):
    assert simulate(tmp_path, f"--conditions {text}").exit_code == 2
    assert not list(tmp_path.iterdir())
