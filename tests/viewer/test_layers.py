"""Layers that are in the viewer already, as inputs; and the layers that go back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

import cellclassify
from cellclassify.colours import class_colour
from tests.overlay.scene import FPS, MAJOR, MOVERS, PIXEL_SIZE, SETTINGS, shows

PHYSICAL = {"scale": (1000 / FPS, PIXEL_SIZE, PIXEL_SIZE), "units": ("ms", "um", "um")}


@pytest.fixture(autouse=True)
def empty_viewer(user):
    user.close_all()


@pytest.fixture
def frames(filmed):
    return tifffile.imread(filmed.video)


def assert_same(results, expected):
    for name in ("tracks", "cells"):
        tables = (getattr(one, name).drop(columns="source") for one in (results, expected))
        pd.testing.assert_frame_equal(*tables)


def assert_in_register(user, frame=100):
    """By the pixels on the screen, and by a click."""
    layer, dims = user.viewer.layers[0], user.viewer.dims
    dims.set_point(0, layer.translate[0] + frame * layer.scale[0])
    user.viewer.reset_view()
    user.session.select([])
    assert user.session.canvas.frame == frame
    picture, mover = user.screenshot(), MOVERS[0]
    tail, trail = mover.at(frame) - mover.ahead * MAJOR / 2, mover.at(frame - 70)
    if user.session.canvas.overlay.has_ellipses:
        assert shows(picture, user.on_screen(tail.real, tail.imag), class_colour(mover.cluster))
    assert user.shows_trail(picture, trail, class_colour(mover.cluster))
    user.drag((mover.at(frame).real, mover.at(frame).imag))
    assert user.drawn("#FFFF00").mean() == pytest.approx(mover.at(frame), abs=0.5)


@pytest.mark.parametrize("kind", ["dask", "zarr with depths"])
def test_an_image_layer_gives_what_its_file_gives(user, filmed, frames, tmp_path, kind):
    if kind == "dask":
        data = pytest.importorskip("dask.array").from_array(frames, chunks=(50, -1, -1))
        user.viewer.add_image(data, name="film", translate=(40, 30, -12), rotate=20, **PHYSICAL)
    else:
        data = pytest.importorskip("zarr").array(
            np.stack([0 * frames, frames], axis=1), chunks=(1, 1, 200, 300)
        )
        where = {
            "scale": (1 / FPS, 900, 500, 500),
            "units": ("s", "nm", "nm", "nm"),
            "axis_labels": tuple("tzyx"),
        }
        user.viewer.add_image([data, data[..., ::2, ::2]], name="film", contrast_limits=(0, 255), **where)
        user.wait()
        user.viewer.dims.set_current_step(1, 1)
    user.wait()
    about = user.panel.track.about.toPlainText()
    assert "500 frames a second, from the layer's scale" in about and ("z stays at 1" in about) == (
        kind != "dask"
    )
    assert "3 bright cells" in user.panel.track.found.toPlainText()

    assert_same(user.run_into(tmp_path / "out"), filmed.results)
    assert [layer.name for layer in user.viewer.layers] == ["film", "tracks", "marks"]
    assert_in_register(user)

    if kind != "dask":
        user.viewer.dims.set_current_step(1, 0)
        user.wait()
        assert "another plane is in view" in user.message
        user.viewer.dims.set_current_step(1, 1)
        user.wait()

    user.drop(tmp_path / "out")  # results know their layer again by its content
    assert not user.is_alarmed and len(user.viewer.layers) == 3 and user.button("Export movie…").isEnabled()


def test_another_readers_layer_takes_what_it_lacks_from_its_file(user, filmed, frames, tmp_path):
    user.viewer.open(filmed.video, plugin="napari")
    user.wait()
    user.viewer.add_labels((frames > 100).astype(np.uint8), name="masks")
    user.wait()
    results = user.run_into(tmp_path / "out")
    assert_same(results, filmed.results)
    assert results.find_video(results.cells["source"][0]) == filmed.video

    user.choose_input("masks (masks)")
    assert "500 frames a second" in user.panel.track.about.toPlainText()
    user.drop(filmed.results.folder)
    assert [layer.name for layer in user.viewer.layers][1:] == ["masks", "tracks", "marks"]
    assert_in_register(user)


def test_labels_are_masks_and_only_what_is_missing_is_asked(user, frames, tmp_path):
    from skimage.measure import label

    masks = np.array([label(frame > 100) for frame in frames], np.uint16)
    user.viewer.add_labels(masks, name="masks", scale=(1, 0.5, 0.5))
    user.wait()
    page = user.panel.track
    assert "0.5 has no unit" in page.about.toPlainText() and "frame rate" in page.runner.why_not.toPlainText()
    assert not page.fields["polarity"].isVisible() and not user.button("Track and classify").isEnabled()
    user.type(page.fields["fps"].input.native, "500")

    tifffile.imwrite(tmp_path / "masks.tif", masks, photometric="minisblack")
    expected = cellclassify.run(
        tmp_path / "masks.tif", tmp_path / "file", replace(SETTINGS, masks=True, fps=500)
    )
    assert_same(user.run_into(tmp_path / "out"), expected)
    assert len(expected.cells) == 3

    verdict, layer = user.panel.cells.verdict, user.viewer.layers["masks"]
    layer.paint((1, 10, 10), 9)  # This frame is not among those of the fingerprint.
    user.wait()
    assert verdict.is_alarming
    layer.undo()
    user.wait()
    assert not verdict.is_alarming


def test_the_scale_bar_follows_a_typed_pixel_size(user, frames):
    user.viewer.add_image(frames, name="film")
    for typed, size, wanted in (("", 1, "px"), ("0.25", 0.25, "µm"), ("", 1, "px")):
        user.wait()
        user.type(user.panel.track.fields["pixel_size"].input.native, typed)
        length, unit, pixels = user.scale_bar
        assert unit == wanted and pixels * size == pytest.approx(length, rel=1e-4)
        assert list(user.viewer.layers["film"].scale) == [1, 1, 1]
        assert not user.viewer.canvas.overlays.scale_bar.visible


@pytest.mark.parametrize("is_first", [True, False])
def test_a_file_opened_by_the_panel_lies_beneath_the_users_masks(user, filmed, frames, is_first):
    for opens in (is_first, not is_first):
        if opens:
            user.drop(filmed.results.folder)
        else:
            user.viewer.add_labels((frames > 100).astype(np.uint8), name="masks", opacity=0.1)
            user.wait()
    video, masks = (user.viewer.layers[name] for name in (filmed.video.name, "masks"))
    assert user.viewer.layers[0] is video and np.array_equal(video.extent.world, masks.extent.world)
    assert list(masks.scale) == [1, 1, 1]
    assert_in_register(user)


def test_a_tracks_layer_is_classified_and_comes_back_with_features(user, filmed, frames, tmp_path):
    import napari

    known = filmed.results.tracks.query("frame >= 7")
    rows = known[["track_id", "frame", "y_px", "x_px"]].to_numpy()
    user.viewer.add_image(frames, name="film", **PHYSICAL)
    user.viewer.add_tracks(rows, name="theirs", visible=False, **PHYSICAL)
    user.wait()
    assert "3 tracks" in user.panel.track.about.toPlainText()
    cells = user.run_into(tmp_path / "out", "Classify these tracks").cells
    known[["track_id", "frame", "t", "x", "y"]].rename(columns={"t": "t_s", "x": "x_um", "y": "y_um"}).to_csv(
        tmp_path / "table.csv", index=False
    )
    expected = cellclassify.run(tmp_path / "table.csv", tmp_path / "file", SETTINGS).cells
    pd.testing.assert_frame_equal(
        cells[["label", "speed", "B"]], expected[["label", "speed", "B"]], rtol=1e-4
    )
    assert_in_register(user)

    user.type(user.panel.cells.legend.entries[0].name, "=slow")
    layer = user.viewer.layers["tracks"]
    assert layer.data == pytest.approx(rows, abs=1e-4)
    features = layer.features.groupby("track_id").first()
    assert list(features["class"]) == list(cells["label"].replace("class 0", "=slow"))
    assert list(features["speed"]) == list(cells["speed"])
    for name in layer.features:
        layer.color_by = name
        assert np.isfinite(layer.track_colors).all()

    (file,) = layer.save(str(tmp_path / "saved.csv"))
    assert ",=slow" not in (tmp_path / "saved.csv").read_text(encoding="utf-8")
    again = cellclassify.run(file, tmp_path / "again", SETTINGS).cells
    assert again["speed"].to_numpy() == pytest.approx(cells["speed"], rel=1e-4)
    napari.save_layers(str(tmp_path / "all"), list(user.viewer.layers))
    assert sorted(path.name for path in (tmp_path / "all").iterdir()) == [
        "film.tif",
        "theirs.csv",
        "tracks.csv",
    ]

    user.drop(filmed.video)
    user.session.open(tmp_path / "table.csv")  # in µm, and so on the user's film only by its scale
    user.wait()
    user.run_into(tmp_path / "of table", "Classify these tracks")
    assert user.viewer.layers["tracks"].extent.world == pytest.approx(
        user.viewer.layers["theirs"].extent.world, abs=1e-3
    )


def test_tracks_are_given_back_whole_and_their_trails_are_drawn_as_marks(user, filmed):
    user.drop(filmed.results.folder)
    tracks = user.viewer.layers["tracks"]
    assert len(tracks.data) == len(filmed.results.tracks) and not tracks.visible
    assert_in_register(user)
    with_trails = len(user.segments)
    tracks.visible = True
    assert len(user.segments) == with_trails - 3 * 100
    tracks.visible = False


def test_a_layer_that_cannot_be_used_says_why_and_a_deleted_one_is_let_go(user, frames):
    why_not = user.panel.track.runner.why_not
    assert "add an Image, Labels or Tracks layer" in why_not.toPlainText()
    user.viewer.add_image(frames[0], name="still")
    user.wait()
    assert "“still” has no time axis" in why_not.toPlainText()
    layer = user.viewer.add_image(frames[:20], name="film", scale=(1, 2, 1))
    user.wait()
    assert "the same scale" in why_not.toPlainText()
    layer.scale = (1, 1, 1)
    user.wait()
    assert user.session.workspace.source == "film" and user.viewer.layers.selection.active is layer
    user.viewer.layers.remove(layer)
    user.wait()
    assert not user.session.workspace.sources and [layer.name for layer in user.viewer.layers] == ["still"]
