"""The tables of other programs, and our own, in and out."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skimage.measure import regionprops_table

from cellclassify.errors import InputError
from cellclassify.recording import TRACK_COLUMNS
from cellclassify.settings import Settings
from cellclassify.settings.tables import TableSettings
from cellclassify.tables import read_table, recordings_from_frame, write_trackmate, write_trackpy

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
        assert recording.warnings == ()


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
    assert "did not rescale" in recording.warnings[0]
    recording = read("t [s],x\n0,1\n2,2\n")
    assert recording.length_unit == "px"
    assert "--position-unit" in recording.warnings[0]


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
    assert "rescaled" in first.warnings[0]


@pytest.mark.parametrize(("write", "name"), [(write_trackmate, "out.xml"), (write_trackpy, "out.csv")])
@pytest.mark.parametrize(
    "text",
    [
        OURS.partition("c.avi")[0],
        "t [s],x [px],y [px]\n0,1,2\n0.5,3,4\n",
        "t [s],x [um],y [um],z [um]\n0,1,2,3\n9,4,5,6\n",
    ],
)
def test_round_trip(read, tmp_path, write, name, text):
    recording = read(text, name="a & 'b'.csv")
    write(recording, tmp_path / name)
    (back,) = read_table(tmp_path / name, TableSettings())
    assert (back.fps, back.length_unit) == (recording.fps, recording.length_unit)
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
        "/TrackMate/Settings/DetectorSettings@RADIUS"
    }  # a setting of the manual detector
    assert {path for path in theirs - ours if path.count("/") <= 3 and "@" not in path} == {
        "/TrackMate/DisplaySettings"
    }


def test_trackpy_export_gives_back_a_real_table_in_pixels(shared, tmp_path):
    real = shared / "data/formats/tracks/trackpy.csv"
    write_trackpy(read_table(real, TableSettings(fps=30, pixel_size=0.5))[0], tmp_path / "out.csv")
    theirs = pd.read_csv(real).dropna(axis=1, how="all").sort_values(["frame", "particle"])
    assert_allclose(pd.read_csv(tmp_path / "out.csv")[theirs.columns], theirs)
