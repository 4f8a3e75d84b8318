"""Tables whose cells lie side by side or in blocks, and tables with a few odd rows."""

import numpy as np
import pandas as pd
import pytest

from cellclassify.errors import InputError
from cellclassify.io.tables import is_track_table, read_table, recordings_from_frame
from cellclassify.settings import Settings
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes, numbers


def cells(recording):
    return [cell["x"].tolist() for _, cell in recording.cells()]


def pose_table(individuals=("ann", "bob")):
    """x is 100 for each individual, 10 for each part and 1 for each frame. In frame 2 no head is seen."""
    levels = {"scorer": ["net"], "individuals": individuals, "bodyparts": ["head", "tail tip"]}
    levels = {name: values for name, values in levels.items() if values} | {
        "coords": ["x", "y", "likelihood"]
    }
    rows = [
        [
            value
            for cell, part in np.ndindex(len(individuals) or 1, 2)
            for value in (100 * cell + 10 * part + frame, 7.5, 0.3 if (frame, part) == (2, 0) else 0.9)
        ]
        for frame in range(4)
    ]
    return pd.DataFrame(rows, columns=pd.MultiIndex.from_product(levels.values(), names=list(levels)))


@pytest.mark.parametrize("individuals", [(), ("ann", "bob")])
@pytest.mark.parametrize("form", ["csv", "semicolons", "xlsx", "pandas"])
def test_deeplabcut(tmp_path, form, individuals):
    table, path = pose_table(individuals), tmp_path / ("a.xlsx" if form == "xlsx" else "a.csv")
    if form == "xlsx":
        table.to_excel(path)
    else:
        table.to_csv(path, **({"sep": ";", "decimal": ","} if form == "semicolons" else {}))

    def load(**settings):
        settings = TableSettings(fps=10, pixel_size=1, **settings)
        return (recordings_from_frame(table, settings) if form == "pandas" else read_table(path, settings))[0]

    starts = [0, 100][: len(individuals) or 1]
    assert is_track_table(path)
    assert cells(load()) == [[start, start + 1, start + 3] for start in starts]
    assert codes(load())[0] == "body_part_assumed"
    assert cells(load(min_likelihood=0.2)) == [list(range(start, start + 4)) for start in starts]
    tail = load(body_part="Tail Tip")
    assert (cells(tail), tail.warnings) == ([list(range(start + 10, start + 14)) for start in starts], ())
    with pytest.raises(InputError, match="one of head, tail tip"):
        load(body_part="nose")


def test_a_position_named_by_number_keeps_its_likelihood_and_the_others_are_mentioned(read):
    recording = read(pose_table().to_csv(), fps=10, pixel_size=1, columns=["x=8", "y=9"])
    assert cells(recording) == [[100, 101, 103]]
    assert (codes(recording)[0], numbers(recording.warnings[0])[0]) == ("columns_unused", 3)


@pytest.mark.parametrize(
    "header",
    [
        "frame,X_Arena0_Ind0,Y_Arena0_Ind0,X_Arena1_Ind0,Y_Arena1_Ind0",
        "frame,ann_x,ann_y,bob_x,bob_y",
        "frame,Cell 1 X (px),Cell 1 Y (px),Cell 2 X (px),Cell 2 Y (px)",
        "frame,pos_x_1,pos_y_1,pos_x_2,pos_y_2",
        "frame,annX,annY,bobX,bobY",
        "frame,x.a,y.a,x.b,y.b",
        "frame,x1_px,y1_px,x2_px,y2_px",
        "My cells\n,ann,,bob,\nframe,x,y,x,y",
        "frame,ann,ann,bob,bob\n,x,y,x,y",
    ],
)
def test_cells_side_by_side(read, header, tmp_path):
    recording = read(f"{header}\n0,1,2,3,4\n1,5,6,7,8\n2,9,10,,\n", fps=1, pixel_size=1)
    assert cells(recording) == [[1, 5, 9], [3, 7]]
    assert recording.tracks["y"].tolist() == [2, 6, 10, 4, 8]
    assert codes(recording) == ["columns_assumed"]
    assert is_track_table(tmp_path / "tracks.csv")


@pytest.mark.parametrize("header", ["t1 [s],x1,y1,t2 [s],x2,y2", "a,,,b,,\nt [s],x,y,t [s],x,y"])
def test_cells_side_by_side_with_times_of_their_own(read, header):
    recording = read(f"{header}\n0,1,2,3,3,4\n0.5,5,6,3.5,7,8\n")
    assert (recording.tracks["t"].tolist(), cells(recording)) == ([0, 0.5, 3, 3.5], [[1, 5], [3, 7]])


@pytest.mark.parametrize(
    "text",
    [
        "track,frame_idx,head.x,head.y,tail.x,tail.y\na,0,1,1,2,2\na,1,3,3,4,4\nb,0,5,5,6,6\n",
        "frame,fish1_head_x,fish1_head_y,fish1_tail_x,fish1_tail_y,fish2_head_x,fish2_head_y,fish2_tail_x,"
        "fish2_tail_y\n0,1,1,2,2,5,5,6,6\n1,3,3,4,4,,,,\n",
        "individual,keypoint,frame,x,y\na,head,0,1,1\na,tail,0,2,2\na,head,1,3,3\na,tail,1,4,4\n"
        "b,head,0,5,5\nb,tail,0,6,6\n",
    ],
)
def test_parts_of_a_body_are_no_cells(read, text):
    assert cells(read(text, fps=1)) == [[1, 3], [5]]
    assert cells(read(text, fps=1, body_part="tail")) == [[2, 4], [6]]


def test_velocities_are_no_cells_and_summaries_no_tracks(read, tmp_path):
    recording = read("frame,velocity_x,velocity_y,Nucleus X,Nucleus Y,x_min,y_min\n0,1,2,3,4,5,6\n", fps=1)
    assert (cells(recording), recording.tracks["velocity_x"]) == ([[3]], [1])
    (tmp_path / "summary.csv").write_text("track,nucleus x,nucleus y\n1,2,3\n")
    assert not is_track_table(tmp_path / "summary.csv")


def test_repeated_headers_without_names_are_told_by_number(read):
    with pytest.raises(InputError, match="column 2, 'x', and column 4, 'x'"):
        read(text := "frame,x,y,x,y\n0,1,2,3,4\n", fps=1)
    assert "columns_unused" in codes(read(text, fps=1, columns=["x=4", "y=5"]))


@pytest.mark.parametrize("delimiter", "\t;,|")
def test_names_are_not_split_at_their_spaces(read, delimiter):
    header = "Frame,Spot X,Spot Y,Area,Mean,Max\n"
    recording = read(f"{header}0,1.5,2.5,3,4,5\n1,6.5,7.5,8,9,10\n".replace(",", delimiter), fps=1)
    assert (cells(recording), recording.tracks["y"].tolist()) == ([[1.5, 6.5]], [2.5, 7.5])
    with pytest.raises(InputError, match="has no column x"):
        read("Frame,Shift in x,Shift in y,a,b,c,d\n0,1,2,3,4,5,6\n".replace(",", delimiter), fps=1)
    with pytest.raises(InputError, match="8 words, but its rows have 6 columns"):
        read(f"{header}0,1,2,3,4,5\n".replace(",", " "), fps=1)


@pytest.mark.parametrize("header", ["CID,TID", "Arena,Ind"])
@pytest.mark.parametrize("start", [0, 2])
def test_ids_that_start_afresh_in_each_cluster(read, header, start):
    rows = f"1,1,0,10\n1,1,1,11\n1,2,0,20\n2,1,{start},30\n2,1,{start + 1},31\n"
    recording = read(f"{header},frame,x [um]\n{rows}", fps=1)
    assert (cells(recording), recording.warnings) == ([[10, 11], [20], [30, 31]], ())
    assert recording.details["track_names"] == {"0": "1-1", "1": "1-2", "2": "2-1"}


@pytest.mark.parametrize(
    ("between", "start"),
    [
        ("\ntrack #,1\nframe,x,y\n", 0),
        ("track #,1\nframe,x,y\n", 3),
        ("Cell B\nframe,x,y\n", 3),
        ("%% Trajectory 2\n", 3),
        ("frame,x,y\n", 0),
        ("\n", 0),
    ],
)
def test_cells_in_blocks(read, between, start):
    first, second = ("".join(f"{at + n},{x + n},5\n" for n in range(3)) for at, x in ((0, 10), (start, 20)))
    recording = read(f"frame,x,y\n{first}{between}{second}", fps=1, pixel_size=1)
    assert (cells(recording), codes(recording)) == ([[10, 11, 12], [20, 21, 22]], ["columns_assumed"])


@pytest.mark.parametrize("between", ["frame,x\n", "\n"])
def test_one_cell_on_several_pages_stays_one(read, between):
    assert cells(read(f"frame,x\n0,1\n1,2\n{between}2,3\n3,4\n", fps=1)) == [[1, 2, 3, 4]]


ROWS = [f"wt,spot,{frame},{frame / 4},{50 + frame},9" for frame in range(30)]


@pytest.mark.parametrize("place", [0, 12, 30])
@pytest.mark.parametrize(
    "odd",
    [
        "wt,Total,435,108.75,1935,270",
        "Mean,,14.5,3.625,64.5,9",
        "wt,SD,8.8,2.2,8.8,0",
        "wtt,spot,31,7.75,81,9",
        "wt,spot,3.5,0.875,53,9",
        "wt,spot,31,7.75,81,9,check this",
        "lost focus here",
    ],
)
def test_one_odd_row_costs_only_itself(read, odd, place):
    rows = "\n".join([*ROWS[:place], odd, *ROWS[place:]])
    recording = read(f"condition,note,frame,t [s],x [um],y [um]\n{rows}\n")
    assert (recording.fps, cells(recording)) == (4, [list(range(50, 80))])
    assert "rows_left_out" in codes(recording) or (place == 0 and odd.startswith("lost"))


def test_a_far_too_long_row_keeps_the_numbers_of_the_later_ones(read):
    rows = [f"{frame},{frame}" for frame in range(300)]
    rows[250], rows[260] = "250,1,2,3,4,5", "260,"
    recording = read("frame,x [um]\n" + "\n".join(rows), fps=1)
    assert len(recording.tracks["x"]) == 298
    assert codes(recording) == ["rows_left_out"] * 2
    assert [numbers(warning) for warning in recording.warnings] == [[1, 252], [1, 262]]


@pytest.mark.parametrize("slip", [0, 1, 12, 28, 29])
def test_one_wrong_time_beside_frames_does_not_tilt_the_rate(read, slip):
    rows = "".join(f"{frame},{75 if frame == slip else frame / 4},{frame}\n" for frame in range(30))
    recording = read(f"frame,t [s],x [um]\n{rows}")
    assert (recording.fps, len(recording.tracks["x"]), codes(recording)) == (4, 30, ["uneven_stamps"])


def test_a_pause_between_frames_does_not_tilt_the_rate(read):
    rows = "".join(f"{frame},{frame / 4 + 2 * (frame > 100)},{frame}\n" for frame in range(200))
    recording = read(f"frame,t [s],x [um]\n{rows}")
    assert (recording.fps, codes(recording)) == (4, ["uneven_stamps"])


def test_frame_numbers_outrank_uneven_stamps(read):
    def table(times):
        return "Frame #,t [s],x [um]\n" + "".join(f"{n},{time:.4f},{n}\n" for n, time in enumerate(times))

    recording = read(table(np.arange(200) / 10 + np.random.default_rng(0).uniform(0, 0.09, 200)))
    assert (recording.fps, codes(recording)) == (pytest.approx(10, rel=0.01), ["uneven_stamps"])
    two_rates = table(np.cumsum([0.1] * 100 + [0.3] * 100))
    with pytest.raises(InputError, match=r"unevenly.*give it with --fps"):
        read(two_rates)
    assert "uneven_stamps" in codes(read(two_rates, fps=10))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"x," * 20_001 + b"\n" + b"1," * 20_001, "limit of 20,000 columns"),
        ("a.csv", b"a note\n" * 201 + b"frame,x\n0,1\n", "first 200 rows"),
        ("a.csv", b"time,noon\n" + b"gain,1,2\n" * 300 + b"frame,x\n0,1\n", "first 200 rows"),
        ("a.npz", b"PK\x03\x04", "not a table"),
        ("a.ods", b"PK\x03\x04", "archive or a document"),
        ("a.mat", b"data", "MATLAB.*array.*napari"),
        ("a.dat", b"\x89HDF\r\n\x1a\n\0", "HDF5.*array.*napari"),
        ("a.xyz", b"\1\0\0\0\7" * 99, "not supported. Save a video as TIFF"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_the_true_cause_is_named(read, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, name)


def test_a_stray_blank_line_starts_no_block_and_a_stray_word_counts_once(read):
    assert cells(read("frame,x\n0,1\n1,2\n\n2,3\n\n0,7\n1,8\n2,9\n", fps=1)) == [[1, 2, 3], [7, 8, 9]]
    header = "frame," + ",".join(f"x{cell}" for cell in range(9))
    assert cells(read(f"{header}\nlost{',1' * 9}\n1{',2' * 9}\n", fps=1)) == [[2]] * 9


def test_letters_name_cells_only_in_a_series(read):
    assert cells(read("frame,a_x,a_y,b_x,b_y,c_x,c_y,d_x,d_y\n0,1,2,3,4,5,6,7,8\n", fps=1)) == [
        [1],
        [3],
        [5],
        [7],
    ]
    recording = read("frame,c_x,c_y,v_x,v_y,a_x,a_y\n0,1,2,3,4,5,6\n", fps=1, pixel_size=1)
    assert (cells(recording), recording.warnings) == ([[1]], ())


def test_cells_side_by_side_keep_their_recordings_and_obey_the_settings():
    table = pd.DataFrame({"video": list("aabb"), "frame": range(4)})
    table = table.assign(**{f"{cell}_{axis}": range(4) for cell in ("ann", "bob") for axis in "xyz"})
    first, second = recordings_from_frame(table, TableSettings(fps=1, columns=["z="]))
    assert (cells(first), cells(second), "z" in first.tracks) == ([[0, 1]] * 2, [[2, 3]] * 2, False)
    (whole,) = recordings_from_frame(table.drop(columns="video"), Settings(fps=1, observable=["bob_x"]))
    assert whole.tracks["bob_x"].tolist() == [0, 1, 2, 3]
