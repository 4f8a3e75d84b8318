"""A wrong argument of a public function is refused at once, in our own words."""

import inspect

import numpy as np
import pandas as pd
import pytest

import cellclassify as cc
from tests.inputs import make_tracks

WRONG = {
    "An input cannot be None": lambda results: cc.run(None, "out"),
    "An input cannot be 5": lambda results: cc.read_tracks([5]),
    "has the shape": lambda results: cc.read_tracks(np.zeros((9, 9))),
    "Give the arrays in it": lambda results: cc.read_tracks({"wt": np.zeros((9, 9, 9))}),
    "out cannot be None": lambda results: cc.run(results, None),
    "settings cannot be of type dict": lambda results: cc.run(results, "out", {"fps": 5}),
    "progress cannot be True": lambda results: cc.track("a.tif", "out", progress=True),
    "tracks cannot be 'a.csv'": lambda results: cc.classify("a.csv"),
    "results cannot be of type DataFrame": lambda results: cc.train(results.cells),
    "labels cannot be of type dict": lambda results: cc.train(results, {"a.tif": "slow"}),
    "folder cannot be None": lambda results: cc.Results(None),
    "edits cannot be of type Exclude": lambda results: cc.reclassify(results, cc.Exclude("table", 0)),
    "An edit cannot be of type tuple": lambda results: cc.reclassify(results, [("table", 0)]),
    "has no source 'tabel'": lambda results: cc.reclassify(results, [cc.Exclude("tabel", 0)]),
    "track_id cannot be '3'": lambda results: cc.Exclude("table", "3"),
    "frame cannot be 0.25": lambda results: cc.Cut("table", 3, 0.25),
    "source cannot be 3": lambda results: cc.Join(3, 4, 5),
    "names cannot be 'ab'": lambda results: cc.NameClasses("ab"),
    "format cannot be 'trakpy'": lambda results: cc.export(results, "a.csv", "trakpy"),
    "source cannot be 0": lambda results: cc.export(results, "a.csv", source=0),
    "Did you mean 'pixel_size'": lambda results: cc.Settings(pixelsize=1),
    "path cannot be None": lambda results: cc.Settings.load(None),
    "fps cannot be -1": lambda results: cc.Source("a.tif", fps=-1),
    "kind cannot be 'movie'": lambda results: cc.Source("a.tif", kind="movie"),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return cc.run(make_tracks(n_frames=50), tmp_path_factory.mktemp("results"), cc.Settings(report=False))


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_argument_is_named(message, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cc.InputError, match=message):
        WRONG[message](results)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("place", [".", "a" * 300 + "/b"], ids=["a folder", "too long"])
def test_a_place_that_cannot_be_written_is_named(place, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writers = [cc.Settings().save]
    if place != ".":
        writers += [lambda out: cc.export(results, out, "trackpy"), lambda out: cc.run(results, out)]
    for write in writers:
        with pytest.raises(cc.InputError, match="cannot be written"):
            write(place)
    assert not list(tmp_path.iterdir())


def test_an_unknown_setting_is_still_a_type_error():
    with pytest.raises(TypeError):
        cc.Settings(speed=1)
    assert "pixel_size" in inspect.signature(cc.Settings).parameters


def test_values_may_come_from_pandas():
    row = pd.Series({"track_id": 3, "frame": 40, "x": 0.5})  # which makes floats of them all
    assert cc.Cut("a", row.track_id, row.frame) == cc.Cut("a", 3, 40)
    assert cc.NameClasses(pd.Series(["a", "b"])) == cc.NameClasses(("a", "b"))
