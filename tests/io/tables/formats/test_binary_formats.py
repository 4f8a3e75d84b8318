"""GEFF and Parquet, checked against their own libraries."""

import json
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cellclassify.errors import InputError
from cellclassify.io.tables import is_track_table, read_table
from cellclassify.io.tables.export import write_geff
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes
from tests.io.tables.test_damaged import read_every_way
from tests.io.tables.test_layouts import cells, pose_table
from tests.support import need

need(find_spec("geff") and find_spec("pyarrow"), "the geff and parquet extras")

TRACKS = (
    "track,t [s],x [um],y [um],major,theta,a/b\n"
    "4,0,1,2,9,1,5\n4,0.5,3,4,9,-2,\n4,1.5,5,6,9,0,7\n8,1,7,8,9,3,8\n"
)
PIXELS = [
    {"name": "t", "type": "time", "unit": "frame", "scale": 2, "scaled_unit": "minute"},
    *(
        {"name": name, "type": "space", "unit": "pixel", "scale": 250, "scaled_unit": "nanometer"}
        for name in "rc"
    ),
]


def save_division(path, axes, **options):
    """A mother, her two daughters, and a node that is linked to nothing."""
    import geff
    import networkx as nx

    graph = nx.DiGraph([(10, 11), (11, 12), (11, 20), (12, 13), (20, 21)])
    for node, time in {10: 0, 11: 1, 12: 2, 13: 3, 20: 2, 21: 3, 99: 1}.items():
        graph.add_node(
            node,
            **dict(zip([axis["name"] for axis in axes], (time, 400.0, 4.0 * node), strict=True)),
            id=node,
        )
    metadata = geff.GeffMetadata(directed=True, axes=axes, node_props_metadata={}, edge_props_metadata={})
    geff.write(graph, path, metadata=metadata, **options)
    return path


def test_real_geff(shared):
    (recording,) = read_table(shared / "data/formats/tracks/ecoli.geff", TableSettings())
    assert (len(cells(recording)), 1 / recording.fps, recording.length_unit) == (
        145,
        pytest.approx(300),
        "um",
    )
    assert recording.tracks["x"].max() == pytest.approx(36.424666)
    area = np.pi / 4 * recording.tracks["major"] * recording.tracks["minor"]
    assert np.median(area / recording.tracks["AREA"]) == pytest.approx(1, abs=0.3)


def test_geff_in_pixels_and_frames_with_a_scale(tmp_path):
    assert is_track_table(save_division(tmp_path / "tracks.zarr", PIXELS))
    (recording,) = read_table(tmp_path / "tracks.zarr", TableSettings())
    assert cells(recording) == [[10, 11], [12, 13], [20, 21]]
    assert (1 / recording.fps, recording.calibration.pixel_size) == pytest.approx((120, 0.25))
    assert (recording.tracks["x_px"][0], recording.tracks["y"][0]) == (40, 100)


def test_geff_without_units_needs_the_rate(tmp_path):
    axes = [{"name": "t", "type": "time"}, {"name": "x", "type": "space"}, {"name": "y", "type": "space"}]
    path = save_division(tmp_path / "a.geff", axes)
    with pytest.raises(InputError, match="--fps"):
        read_table(path, TableSettings())
    (recording,) = read_table(path, TableSettings(fps=5))
    assert (recording.length_unit, recording.tracks["x"][0], recording.tracks["t"][1]) == ("px", 400, 0.2)


@pytest.mark.parametrize("settings", [{}, {"pixel_size": 0.5}, {"position_unit": "px"}])
def test_written_geff_is_valid_and_comes_back(read, tmp_path, settings):
    import geff

    recording = read(TRACKS, **settings)
    write_geff(recording, tmp_path / "out.geff")
    graph, _ = geff.read(tmp_path / "out.geff")
    assert [(graph.nodes[a]["x"], graph.nodes[b]["x"]) for a, b in graph.edges] == [(1, 3), (3, 5)]
    (back,) = read_table(tmp_path / "out.geff", TableSettings())
    assert (back.fps, back.length_unit, back.warnings) == (2, recording.length_unit, ())
    assert back.calibration.pixel_size == recording.calibration.pixel_size
    for name, values in recording.tracks.items():
        assert_array_equal(back.tracks[name.replace("/", "_")], values, err_msg=name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.geff", "tracks.csv"]


def test_damaged_geff(tmp_path):
    path, random = save_division(tmp_path / "a.geff", PIXELS), np.random.default_rng(0)
    # The properties are all stored alike, so one axis and the time stand for the others.
    others = [path / "nodes/props/r", path / "nodes/props/id"]
    for file in sorted(one for one in path.rglob("*") if one.is_file() and not {*others} & {*one.parents}):
        whole = file.read_bytes()
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] = random.choice(list(b"09\xff"))
        file.write_bytes(damaged)
        read_every_way(path)
        file.unlink()
        try:
            assert cells(read_table(path, TableSettings())[0]) == [[10, 11], [12, 13], [20, 21]], file
        except InputError as error:
            assert str(error).startswith(str(path))
        file.write_bytes(whole)


def test_a_geff_that_declares_too_much(tmp_path):
    for file in save_division(tmp_path / "a.geff", PIXELS).glob("nodes/**/.zarray"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"shape": [10**11]}))
    with pytest.raises(InputError, match="the limit is"):
        read_table(tmp_path / "a.geff", TableSettings())


def test_parquet(tmp_path):
    table = pd.DataFrame({"well": pd.Categorical(list("aabb")), "particle": 3, "x [um]": [1, 2, 3, 4.5]})
    table["time"] = pd.Timestamp("2024-05-01") + pd.to_timedelta([0, 250, 0, 250], "ms")
    table.assign(outline=[[1, 2]] * 4).set_index("particle").to_parquet(path := tmp_path / "a.parquet")
    assert is_track_table(path)
    recordings = read_table(path, TableSettings())
    assert [(each.fps, cells(each), each.warnings) for each in recordings] == [
        (4, [[1, 2]], ()),
        (4, [[3, 4.5]], ()),
    ]
    pose_table().to_parquet(path)
    assert is_track_table(path)
    assert cells(read_table(path, TableSettings(fps=1))[0]) == [[0, 1, 3], [100, 101, 103]]
    table[["well"]].to_parquet(path)
    assert not is_track_table(path)


def test_damaged_parquet(tmp_path, capfd):
    data = pd.DataFrame({"cell": list("aabb"), "frame": [0, 1, 0, 1], "x": [1, 2, 3, 4.5]}).to_parquet()
    random = np.random.default_rng(0)
    for number in range(40):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=2)] = random.choice([0, 1, 57, 255], 2)
        damaged[: random.integers(len(data)) if number % 10 == 0 else None].tofile(tmp_path / "a.parquet")
        read_every_way(tmp_path / "a.parquet", fps=2)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("module", "name"), [("geff", "a.geff"), ("pyarrow.parquet", "a.parquet")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, name):
    save_division(tmp_path / "a.geff", PIXELS)
    pose_table().to_parquet(tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, module, None)
    assert is_track_table(tmp_path / name)
    with pytest.raises(InputError, match=f"needs the {name[2:]} extra"):
        read_table(tmp_path / name, TableSettings())


@pytest.mark.parametrize("mark", ["solution", "selected"])
def test_geff_candidates_that_the_solver_rejected(tmp_path, mark):
    import geff
    import networkx as nx

    graph = nx.DiGraph()
    for node, time in {9: 1, 10: 0, 11: 1, 12: 2, 20: 1, 21: 2}.items():
        graph.add_node(node, t=time, r=1.0, c=4.0 * node, **{mark: node != 9})
    for edge in (10, 11), (11, 12), (20, 21), (10, 20), (10, 9):
        graph.add_edge(*edge, **{mark: edge != (10, 20)})
    metadata = geff.GeffMetadata(directed=True, axes=PIXELS, node_props_metadata={}, edge_props_metadata={})
    geff.write(graph, tmp_path / "a.geff", metadata=metadata)
    (recording,) = read_table(tmp_path / "a.geff", TableSettings())
    assert (cells(recording), codes(recording)) == ([[10, 11, 12], [20, 21]], ["candidates_left_out"])


def test_a_geff_scale_without_a_unit_is_never_applied_twice(tmp_path):
    axes = [{"name": "t", "type": "time"}, *({"name": name, "type": "space", "scale": 0.5} for name in "yx")]
    path = save_division(tmp_path / "a.geff", axes)
    advice = read_table(path, TableSettings(fps=5))[0].warnings[0]
    assert advice.index("--position-unit") < advice.index("--pixel-size")
    (recording,) = read_table(path, TableSettings(fps=5, position_unit="um"))
    assert (cells(recording)[0], codes(recording)) == ([40, 44], ["tracks_cut"])
