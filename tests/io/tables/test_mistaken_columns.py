"""Columns that could be taken for the position, the time or the cell, and are something else."""

import numpy as np
import pandas as pd
import pytest

from cellclassify import InputError
from cellclassify.io.tables import recordings_from_frame
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes


def swimmers(n_cells=3, n_frames=40, seed=0):
    random = np.random.default_rng(seed)
    track, frame = np.divmod(np.arange(n_cells * n_frames), n_frames)
    paths = random.uniform(0, 500, (2, n_cells, 1)) + random.normal(1, 0.2, (2, n_cells, n_frames)).cumsum(2)
    x, y = paths.reshape(2, -1).round(3)
    return pd.DataFrame({"track": track, "frame": frame, "x [um]": x, "y [um]": y})


def read_all(table, **settings):
    return recordings_from_frame(table, TableSettings(**{"fps": 50} | settings))


def test_trex_gives_its_centre_and_not_its_head():
    table = swimmers().rename(columns={"x [um]": "X#wcentroid (um)", "y [um]": "Y#wcentroid (um)"})
    (recording,) = read_all(table.assign(**{"X (um)": 1.0, "Y (um)": 2.0}))
    assert (recording.tracks["x"].tolist(), codes(recording)) == (swimmers()["x [um]"].tolist(), [])


@pytest.mark.parametrize("header", ["{}#centroid [um]", "center_{} [um]", "body_{} [um]"])
def test_an_unused_centre_is_named(header):
    table = swimmers()
    table[[header.format(axis) for axis in "xy"]] = table[["x [um]", "y [um]"]] + 2
    (recording,) = read_all(table)
    assert codes(recording) == ["columns_assumed"]
    assert header.format("x") in recording.warnings[0]
    assert codes(read_all(table, columns=["x=x [um]"])[0]) == []


@pytest.mark.parametrize("n_cells", [1, 3])
def test_fasttrack_gives_its_body_and_no_times(n_cells):
    truth = swimmers(n_cells)
    table = pd.DataFrame({"imageNumber": truth["frame"], "id": truth["track"]})
    for part, shift in ("Head", 3), ("Tail", -3), ("Body", 0):
        table[[f"x{part}", f"y{part}"]] = truth[["x [um]", "y [um]"]] + shift
        table[f"t{part}"] = np.random.default_rng(0).normal(0, 0.1, len(truth)).cumsum() % 6.28
    with pytest.raises(InputError, match="Give the frame rate with --fps"):
        read_all(table, fps=None)
    (recording,) = read_all(table, position_unit="um")
    assert (recording.tracks["x"].tolist(), codes(recording)) == (
        truth["x [um]"].tolist(),
        ["body_part_assumed"],
    )


@pytest.mark.parametrize(("unit", "per_second"), [("ns", 10**9), ("us", 10**6), ("ms", 1000)])
@pytest.mark.parametrize("has_unit", [True, False])
def test_times_since_1970(read, unit, per_second, has_unit):
    table = swimmers(1).drop(range(10, 15))
    frames = table.pop("frame")
    table[f"time_{unit}" if has_unit else "timestamp"] = (
        1_712_345_678 * per_second + 123 + frames * (per_second // 50)
    )
    recording = read(table.to_csv(index=False), time_unit=None if has_unit else unit)
    assert (recording.fps, recording.tracks["frame"].tolist(), codes(recording)) == (50, frames.tolist(), [])


def test_a_repeated_column_must_agree_with_itself(read):
    recording = read("frame,x [um],Frame,x [um],y [um]\n0,1,0.0,1,5\n1,2,1.0,2,6\n", fps=1, columns=["y=5"])
    assert (recording.tracks["x"].tolist(), recording.tracks["y"].tolist(), codes(recording)) == (
        [1, 2],
        [5, 6],
        [],
    )
    with pytest.raises(InputError, match="could be frame"):
        read("frame,x,frame\n0,1,0\n1,2,2\n", fps=1)


def test_sleap_without_tracks_is_one_animal(read):
    text = "track,frame_idx,head.x,head.y,tail.x,tail.y\n,0,1,2,7,8\n,1,3,4,9,9\n"
    assert read(text, fps=1).tracks["x"].tolist() == [1, 3]
    with pytest.raises(InputError, match="several positions"):
        read(text + ",0,50,2,7,8\n,1,51,4,9,9\n", fps=1)


@pytest.mark.parametrize("header", ["Series", "Position", "Image", "Metadata_Well", "video_id", "ROI"])
@pytest.mark.parametrize("delay", [0, 40, 500])
def test_ids_that_restart_in_each_recording(header, delay):
    second = swimmers(seed=1).assign(frame=lambda table: table["frame"] + delay)
    recordings = read_all(pd.concat([swimmers().assign(**{header: 1}), second.assign(**{header: 2})]))
    assert [(len(list(one.cells())), codes(one)) for one in recordings] == [(3, [])] * 2


def test_an_unknown_column_at_which_tracks_jump_is_named():
    second = swimmers(seed=1).assign(frame=lambda table: table["frame"] + 40, Aufnahme="b")
    table = pd.concat([swimmers().assign(Aufnahme="a"), second])
    (recording,) = read_all(table)
    assert codes(recording)[0] == "recordings_unclear"
    assert [codes(one) for one in read_all(table, columns=["source=Aufnahme"])] == [[], []]


def test_a_column_that_describes_the_cell_divides_nothing():
    table = swimmers().assign(
        position=lambda table: np.where(table["frame"] < 20, "left", "right"), outlier=0
    )
    table.loc[10, ["x [um]", "outlier"]] = 900, 1
    (recording,) = read_all(table)
    assert codes(recording) == ["wild_steps"]


@pytest.mark.parametrize("other", ["wild\xa0type", " wild  type", "wild type\u200b", "\ufeffwild\u202ftype"])
def test_invisible_differences_cut_no_track(other):
    table = swimmers().assign(condition=lambda table: np.where(table["frame"] < 20, "wild type", other))
    (recording,) = read_all(table)
    assert (recording.details["notes"], codes(recording)) == ({"condition": "wild type"}, [])


def test_a_visible_difference_that_cuts_tracks_is_reported():
    table = swimmers().assign(condition=lambda table: np.where(table["frame"] < 20, "wt", "WT"))
    assert [codes(one) for one in read_all(table)] == [["recordings_unclear"], []]
