"""The tables of other programs, and our own, in and out."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose
from skimage.measure import regionprops_table

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables import read_table, recordings_from_frame
from cellclassify.io.tables.export import write_trackmate, write_trackpy
from cellclassify.recording import TRACK_COLUMNS, Recording
from cellclassify.settings import Settings
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes, numbers

OURS = (
    "source,track_id,frame,t,x,y,x_px,y_px,major,minor,orientation,length_unit,video_frame\n"
    "'=a/b.tif,3,4,0.008,1.4,2.8,10,20,12,9,3,um,4\n"
    "'=a/b.tif,3,6,0.012,1.54,2.8,11,20,12,9,-3,um,5\n"
    "c.avi,3,0,0,5,6,5,6,,,,px,0\n"
    "c.avi,3,1,0.04,7,8,7,8,,,,px,1\n"
)


@pytest.mark.parametrize(
    ("name", "given", "fps", "unit", "n_tracks", "n_rows", "a_point"),
    [
        ("synchros/S1.txt", None, 500, "um", 1, 2393, 97.7319),
        ("cancer-cells.csv", None, 0.05, "um", 135, 44294, 2561.5472),
        ("formats/tracks/imaris-position.csv", 2, 2, "um", 321, 29535, 611.141),
        ("formats/tracks/trackmate-model.xml", None, 1 / 120, "um", 12, 87, 27.872640131642775),
        ("formats/tracks/trackmate-spots.csv", 2, 2, "um", 68, 1689, 50.15014912630633),
        ("formats/tracks/trackmate-tracks.xml", None, 1 / 0.06, "um", 176, 799, 27.928842601109015),
        ("formats/tracks/trackpy.csv", 2, 2, "px", 28, 1763, 176.36807212940863),
        ("formats/tracks/animalta-wide.csv", None, 30, "px", 9, 171, 903.3467258),
        ("formats/tracks/cellmia.txt", 2, 2, "px", 61, 4964, 1170.1875),
        ("formats/tracks/deeplabcut-many.csv", 2, 2, "px", 2, 54, 1123.813),
        ("formats/tracks/deeplabcut-one.csv", 2, 2, "px", 1, 4, 1084.84814453125),
    ],
)
def test_real_tables(shared, name, given, fps, unit, n_tracks, n_rows, a_point):
    (recording,) = read_table(shared / "data" / name, TableSettings(fps=given))
    tracks = recording.tracks
    assert (recording.fps, recording.length_unit) == (pytest.approx(fps), unit)
    assert (len(set(tracks["track_id"])), len(tracks["x"])) == (n_tracks, n_rows)
    assert np.abs(tracks["x"] - a_point).min() < 1e-9
    assert all((np.diff(cell["frame"]) > 0).all() for _, cell in recording.cells())
    if given:
        with pytest.raises(InputError, match="--fps"):
            read_table(shared / "data" / name, TableSettings())


def test_real_strains(shared):
    paths = list((shared / "data/chlamy-strains").iterdir())
    assert len(paths) == 6
    for path in paths:
        (recording,) = read_table(path, TableSettings(fps=14.2, pixel_size=1.3))
        table = pd.read_csv(path).sort_values(["ID", "t"])
        expected = {"track_id": table.ID, "t": table.t / 14.2, "x": table.x * 1.3, "y_px": table.y}
        for name, values in (expected | {"major": table.major_axis_length * 1.3, "area": table.area}).items():
            assert_allclose(recording.tracks[name], values)
        assert {warning.code for warning in recording.warnings} <= {"wild_steps"}
        assert np.mean(recording.tracks.get("wild", 0)) < 0.001


def test_trackmate_ellipses_are_semi_axes(shared):
    tracks = read_table(shared / "data/formats/tracks/trackmate-spots.csv", TableSettings(fps=1))[0].tracks
    assert np.nanmedian(np.pi / 4 * tracks["major"] * tracks["minor"] / tracks["AREA"]) == pytest.approx(
        1, abs=0.2
    )


def test_divisions_without_links_are_cut_where_trackmate_links_them(shared):
    (model,) = read_table(shared / "data/formats/tracks/trackmate-model.xml", TableSettings())
    table = pd.DataFrame(model.tracks).query("original_track_id == 0")
    spots = table[["original_track_id", "frame", "x", "y", "z"]].rename(
        columns={"original_track_id": "track"}
    )
    (followed,) = recordings_from_frame(spots, TableSettings(fps=1))
    assert len(set(table.track_id)) == 3
    assert {tuple(cell["x"]) for _, cell in followed.cells()} == {
        tuple(x) for _, x in table.groupby("track_id").x
    }


def test_a_dividing_track_becomes_mother_and_daughters(read):
    recording = read("track,frame,x\n7,0,0\n7,1,0\n7,2,1\n7,2,-1\n7,3,-2\n7,3,2\n", fps=1)
    assert {track: cell["x"].tolist() for track, cell in recording.cells()} == {
        7: [0, 0],
        8: [-1, -2],
        9: [1, 2],
    }
    assert set(recording.tracks["original_track_id"]) == {7}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (" \tTrack n°\tSlice n°\tX\tY\tDistance\n1\t1\t1\t3\t4\t-1\n2\t1\t2\t5\t6\t2.8\n", {}),
        ("Nr,TID,PID,x [pixel],y [pixel],t [sec]\n1,1,1,3,4,0.5\n2,1,2,5,6,1\n", {}),
        (" ,Trajectory,Frame,x,y,z,m0\n1,1,1,3,4,0,9\n2,1,2,5,6,0,9\n", {}),
        ("Frame\tX1\tY1\tFlag1\nTracks 1 to 1\n1\t3\t4\t \n2\t5\t6\t*\n3\t \t \t \n", {}),
        ("ID t x y parent root dummy\n1 1 3 4 1 1 False\n1 2 5 6 1 1 False\n1 3 7 8 1 1 True\n", {}),
        ("Position X,Position Y,Time,Parent,ID\n3,4,1,1,70\n5,6,2,1,71\n", {}),
        ("LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME\na,8,1,3,4,1,1\nb,9,1,5,6,2,2\n", {}),
        ("label,frame,centroid-0,centroid-1\n1,1,4,3\n1,2,6,5\n", {}),
        (
            "Zelle;Bild;Hoch;Quer\n1;1;4;3\n1;2;6;5\n",
            {"columns": ["id=zelle", "frame=Bild", "x=Quer", "y=3"]},
        ),
        ("1 1 3 4\n1 2 5 6\n", {"columns": ["track_id=1", "frame=2", "x=3", "y=4"]}),
    ],
    ids=["manual", "mtrackj", "mosaic", "mtrack2", "btrack", "imaris", "mate", "skimage", "named", "bare"],
)
def test_headers_of_other_programs(read, text, settings):
    tracks = read(text, fps=2, pixel_size=10, **settings).tracks
    assert_allclose(
        [tracks[name] for name in ("track_id", "t", "x", "y_px")], [[1, 1], [0.5, 1], [30, 50], [4, 6]]
    )


def test_text_ids_are_numbered_and_recorded(read):
    recording = read("cell,frame,x\nc10,0,1\nc2,0,2\n", fps=1)
    assert recording.tracks["x"].tolist() == [2, 1]
    assert recording.details["track_names"] == {"0": "c2", "1": "c10"}


def test_ids_that_repeat_from_video_to_video_stay_apart():
    table = pd.DataFrame({"video": list("aabb"), "track": 1, "frame": [0, 1, 0, 1], "x": [1, 2, 3, 4]})
    recordings = recordings_from_frame(table, TableSettings(fps=1))
    assert {each.source: each.tracks["x"].tolist() for each in recordings} == {
        "table#a": [1, 2],
        "table#b": [3, 4],
    }


def test_a_table_without_x_needs_an_observable():
    table = pd.DataFrame({"time [s]": [0, 1, 2], "Length": [5, 6, 7.5]})
    with pytest.raises(InputError, match="--observable"):
        recordings_from_frame(table, Settings())
    tracks = recordings_from_frame(table, Settings(observable=["Length"]))[0].tracks
    assert tracks["Length"].tolist() == [5, 6, 7.5]
    assert np.isnan(tracks["x"]).all()


def test_pixel_size_never_rescales_micrometres_and_no_unit_is_assumed_quietly(read):
    recording = read("t [s],x [um]\n0,1\n2,2\n", pixel_size=3)
    assert recording.tracks["x"].tolist() == [1, 2]
    assert codes(recording)[0] == "not_rescaled"
    recording = read("t [s],x\n0,1\n2,2\n")
    assert recording.length_unit == "px"
    assert codes(recording)[0] == "unit_assumed"


@pytest.mark.parametrize("angle", [-1.2, 0.4, 1.0])
def test_scikit_image_angles_point_along_the_drawn_cell(angle):
    y, x = np.mgrid[-40:41, -40:41]
    turned = (x + 1j * y) * np.exp(-1j * angle)
    mask = (turned.real / 30) ** 2 + (turned.imag / 10) ** 2 < 1
    table = pd.DataFrame(
        regionprops_table(mask * 1, properties=["centroid", "axis_major_length", "orientation"])
    )
    tracks = recordings_from_frame(table.assign(frame=0), TableSettings(fps=1))[0].tracks
    assert np.sin(tracks["orientation"] - angle) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("header", "value", "settings", "warns"),
    [
        ("Major,Angle", 150, {}, False),
        ("MajorAxisLength,Orientation", -30, {}, False),
        ("ELLIPSE_MAJOR,ELLIPSE_THETA", np.pi / 6, {}, False),
        ("major,theta", np.pi / 6, {}, True),
        (
            "major,heading",
            60,
            {"columns": ["orientation=heading"], "angle_convention": "scikit-image"},
            False,
        ),
    ],
)
def test_each_convention_for_an_axis_30_degrees_below_x(read, header, value, settings, warns):
    recording = read(f"frame,x [px],{header}\n0,1,9,{value}\n", fps=1, **settings)
    assert np.degrees(recording.tracks["orientation"]) % 180 == pytest.approx(30)
    assert bool(recording.warnings) is warns


def test_our_own_table_keeps_each_source_with_its_calibration(tmp_path):
    (path := tmp_path / "tracks.csv").write_text(OURS, encoding="utf-8-sig")
    first, second = read_table(path, TableSettings())
    assert (first.source, first.fps, first.calibration.pixel_size) == ("=a/b.tif", 500, 0.14)
    assert (second.source, second.fps, second.length_unit) == ("c.avi", 25, "px")
    assert first.tracks["frame"].tolist() == [4, 6]
    assert first.tracks["orientation"].tolist() == [3, -3]
    assert first.tracks["video_frame"].dtype == np.int64
    assert first.warnings == second.warnings == ()

    first, second = read_table(path, TableSettings(pixel_size=0.28))
    assert_allclose(
        [first.tracks["x"], first.tracks["major"], second.tracks["x"]], [[2.8, 3.08], [24, 24], [1.4, 1.96]]
    )
    assert codes(first)[0] == "rescaled"


@pytest.mark.parametrize(("write", "name"), [(write_trackmate, "out.xml"), (write_trackpy, "out.csv")])
@pytest.mark.parametrize(
    "text",
    [
        OURS.partition("c.avi")[0],
        "t [s],x [px],y [px],major,theta\n0,1,2,9,1\n0.5,3,4,9,-2\n",
        "t [s],x [px],y [px]\n0,1,2\n0.5,3,4\n",
        "t [s],x [um],y [um],z [um]\n0,1,2,3\n9,4,5,6\n",
    ],
)
def test_round_trip(read, tmp_path, write, name, text):
    recording = read(text, name="a & 'b'.csv")
    write(recording, tmp_path / name)
    (back,) = read_table(tmp_path / name, TableSettings())
    assert (back.fps, back.length_unit) == (recording.fps, recording.length_unit)
    assert back.warnings == ()
    assert back.calibration.pixel_size == recording.calibration.pixel_size
    for column in {*TRACK_COLUMNS, "z"} & set(recording.tracks):
        assert_allclose(back.tracks[column], recording.tracks[column], err_msg=column)


def test_trackmate_export_has_the_structure_of_a_real_file(shared, tmp_path):
    def structure(element, above=""):
        path = f"{above}/{element.tag}"
        return {path, *(f"{path}@{name}" for name in element.attrib)}.union(
            *(structure(child, path) for child in element)
        )

    real = shared / "data/formats/tracks/trackmate-model.xml"
    write_trackmate(read_table(real, TableSettings())[0], tmp_path / "out.xml")
    ours, theirs = (structure(ElementTree.parse(path).getroot()) for path in (tmp_path / "out.xml", real))
    assert ours - theirs == {
        "/TrackMate/Settings/DetectorSettings@RADIUS",  # a setting of the manual detector
        "/TrackMate/Settings/ImageData@calibrated",  # for our own reader
    }
    assert not {path for path in theirs - ours if path.count("/") <= 3 and "@" not in path}


@pytest.mark.parametrize(("unit", "size"), [("um", 0.5), ("px", None)])
def test_trackpy_export_is_free_of_the_drift_that_was_removed(tmp_path, unit, size):
    frames = np.arange(8)
    swum, seen = 10.0 + frames, 10.0 + 3 * frames
    tracks = {name: np.full(8, np.nan) for name in TRACK_COLUMNS}
    tracks |= {"track_id": 0 * frames, "frame": frames, "t": frames / 4, "x_px": seen, "y_px": seen + 5}
    tracks |= {"x": swum * (size or 1), "y": (swum + 5) * (size or 1)}
    write_trackpy(Recording("a.tif", tracks, Calibration(4, pixel_size=size), unit), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert_allclose(table[["x", "y", "x_px", "y_px"]].T, [swum, swum + 5, seen, seen + 5])
    (back,) = read_table(tmp_path / "out.csv", TableSettings())
    assert (back.length_unit, back.calibration.pixel_size, back.warnings) == (unit, size, ())
    for name in TRACK_COLUMNS:
        assert_allclose(back.tracks[name], tracks[name], err_msg=name)


def test_trackpy_export_gives_back_a_real_table_in_pixels(shared, tmp_path):
    real = shared / "data/formats/tracks/trackpy.csv"
    write_trackpy(read_table(real, TableSettings(fps=30, pixel_size=0.5))[0], tmp_path / "out.csv")
    theirs = pd.read_csv(real).dropna(axis=1, how="all").sort_values(["frame", "particle"])
    assert_allclose(pd.read_csv(tmp_path / "out.csv")[theirs.columns], theirs)


def test_mtrack2_blocks_are_further_cells_and_its_path_lengths_are_no_positions(read):
    recording = read(
        "Frame\tX1\tY1\tFlag1\tX2\tY2\tFlag2\n"
        "Tracks 1 to 2\n1\t1.5\t2.5\t \t \t \t \n2\t2.5\t2.5\t*\t20.5\t9.0\t \n3\t \t \t \t21.5\t9.0\t \n"
        "Tracks 3 to 3\n1\t \t \t \n2\t \t \t \n3\t30.5\t7.0\t \n"
        "\nTrack \tLength\tDistance traveled\tNr of Frames\n1\t1.0\t1.0\t2\n2\t1.0\t1.0\t2\n3\t0.0\t0.0\t1\n",
        fps=1,
        pixel_size=1,
    )
    cells = {track: cell["x"].tolist() for track, cell in recording.cells()}
    assert cells == {1: [1.5, 2.5], 2: [20.5, 21.5], 3: [30.5]}
    assert len(recording.warnings) == 1


def one_after_the_other(header):
    return f"{header},frame,x [um]\n" + "".join(f"{frame // 10},{frame},{frame}\n" for frame in range(20))


@pytest.mark.parametrize("header", ["particle_no", "Track n\\u00B0", "TrackObjects_Label_50", "Tracklet ID"])
def test_cells_that_follow_each_other_stay_apart(read, header):
    assert read(one_after_the_other(header), fps=1).tracks["track_id"].tolist() == [0] * 10 + [1] * 10


def test_an_unknown_column_that_looks_like_ids_is_named(read):
    text = one_after_the_other("worm")
    warning = read(text, fps=1).warnings[0]
    assert (warning.code, "worm" in warning) == ("columns_assumed", True)
    assert set(read(text, fps=1, columns=["track_id=worm"]).tracks["track_id"]) == {0, 1}
    assert read(text, fps=1, columns=["track_id="]).warnings == ()


@pytest.mark.parametrize(
    ("columns", "sources"),
    [
        ({"video": list("aabb"), "frame": range(4)}, ["table#a", "table#b"]),
        ({"well": "A", "sample": [1, 1, 2, 2]}, ["table#1", "table#2"]),
        ({"file": ["0.tif", "1.tif", "2.tif", "3.tif"], "frame": range(4)}, ["table"]),
        ({"condition": list("aabb"), "track": [1, 1, 2, 2]}, ["table"]),
    ],
)
def test_a_table_is_split_where_an_id_occurs_in_several_recordings(columns, sources):
    table = pd.DataFrame({"track": 1, "frame": [0, 1, 0, 1], "x": [1, 2, 3, 4]} | columns)
    assert [each.source for each in recordings_from_frame(table, TableSettings(fps=1))] == sources


def test_several_columns_together_name_a_recording():
    table = pd.DataFrame({"condition": list("aaaabbbb"), "replicate": [1, 1, 2, 2] * 2, "x": range(8)})
    recordings = recordings_from_frame(table.assign(frame=[0, 1] * 4), TableSettings(fps=1))
    assert [each.source for each in recordings] == ["table#a, 1", "table#a, 2", "table#b, 1", "table#b, 2"]
    assert recordings[2].tracks["x"].tolist() == [4, 5]


@pytest.mark.parametrize("marker", [0, -1, -999])
def test_markers_for_a_lost_cell_are_gaps_but_a_cell_may_start_at_the_origin(read, marker):
    lost = f"1,0,200,90\n1,1,201,91\n1,2,{marker},{marker}\n1,3,{marker},{marker}\n1,4,203,92\n"
    recording = read(f"track,frame,x [px],y [px]\n{lost}2,0,0,0\n2,1,1,0\n2,2,2,1\n", fps=1)
    assert recording.tracks["x"].tolist() == [200, 201, 203, 0, 1, 2]
    assert (codes(recording)[0], numbers(recording.warnings[0])[0]) == ("rows_left_out", 2)


def test_each_length_gets_the_unit_that_is_meant_for_it(read):
    assert read("frame,x,y [nm]\n0,1000,2000\n", fps=1).tracks["x"].tolist() == [1]
    tracks = read("frame,x,major [px]\n0,3,10\n", fps=1, position_unit="um", pixel_size=2).tracks
    assert (tracks["x"][0], tracks["major"][0]) == (3, 20)


@pytest.mark.parametrize(
    ("text", "code", "header"),
    [
        ("frame,x_cm,y_cm\n0,512,300\n", "unit_assumed", "x_cm"),
        ("frame,x [um],y [um]\n0,1,\n", "column_empty", "y [um]"),
        ("frame,x [um],major_axis_length,orientation\n0,1,9,30\n", "angle_assumed", "orientation"),
        ("frame,x [um],MajorAxisLength,Orientation\n0,1,9,1.2\n", "angle_assumed", "Orientation"),
    ],
)
def test_doubtful_columns_are_named(read, text, code, header):
    warning = read(text, fps=1).warnings[0]
    assert (warning.code, header in warning) == (code, True)


def test_a_column_has_only_one_role(read):
    with pytest.raises(InputError, match="'a' two roles"):
        read("frame,a,b\n0,1,2\n", fps=1, columns=["x=a", "y=2"])
    tracks = read("x0,x1,x2\n0,1,2\n", fps=1, columns=["frame=x0"]).tracks
    assert (tracks["track_id"].tolist(), tracks["x"].tolist()) == ([1, 2], [1, 2])


def test_a_role_can_be_left_empty_in_trackmate_xml(read):
    spots = '<detection t="0" x="1" y="2" z="1" /><detection t="1" x="1" y="2" z="2" />'
    text = f'<Tracks spaceUnits="pixel"><particle>{spots}</particle></Tracks>'
    assert codes(read(text, fps=1))[0] == "unit_assumed"
    recording = read(text, fps=1, columns=["z="])
    assert ("z" in recording.tracks, recording.warnings) == (False, ())


def test_our_own_table_as_a_spreadsheet_saves_it(tmp_path):
    header, _, rows = OURS.replace(",", ";").replace(".", ",").replace(",avi", ".avi").partition("\n")
    (path := tmp_path / "tracks.csv").write_text(f"{header.upper().replace('_', ' ')}\n{rows}")
    first, second = read_table(path, TableSettings())
    assert (first.fps, first.calibration.pixel_size, first.warnings) == (500, 0.14, ())
    assert (second.source, second.length_unit, second.warnings) == ("c.avi", "px", ())


@pytest.mark.filterwarnings("ignore")  # of pandas, within trackpy
def test_trackpy_finds_the_true_msd_in_our_export(read, tmp_path):
    import trackpy

    rows = "".join(f"{frame / 4},{frame * 1.5},{frame * 2}\n" for frame in range(10))  # 10 µm/s
    write_trackpy(read(f"t [s],x [um],y [um]\n{rows}", pixel_size=0.5), tmp_path / "out.csv")
    msd = trackpy.imsd(pd.read_csv(tmp_path / "out.csv"), mpp=0.5, fps=4, max_lagtime=4)[0]
    assert_allclose(msd, (10 * np.array([0.25, 0.5, 0.75, 1])) ** 2)


@pytest.mark.parametrize(
    ("saved", "is_named"),
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"axes": "TYX", "unit": "um"}}, True),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"axes": "TYX", "unit": "um"}}, False),
        ({"imagej": True, "resolution": (0.004, 0.004), "metadata": {"axes": "TYX", "unit": "nm"}}, False),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX", "unit": "um"}}, False),
        ({}, False),
    ],
)
def test_trackmate_is_given_only_an_image_on_which_the_spots_fall_right(read, tmp_path, saved, is_named):
    tifffile.imwrite(image := tmp_path / "a.tif", np.zeros((6, 8, 8), np.uint8), **saved)
    recording = read("frame,x,y\n0,1,2\n5,3,4\n", fps=4, pixel_size=0.25)
    notices = write_trackmate(recording, tmp_path / "out.xml", image)
    root = ElementTree.parse(tmp_path / "out.xml").getroot()
    assert root.find("Settings/ImageData").get("filename") == "a.tif" * is_named
    assert ["0.25 micron" in text for text in (*notices, root.findtext("Log"))] == (
        [False] if is_named else [True] * 2
    )
    assert json.loads(root.findtext("DisplaySettings"))["trackColorByType"] == "TRACKS"
    assert read_table(tmp_path / "out.xml", TableSettings())[0].calibration.pixel_size == 0.25
