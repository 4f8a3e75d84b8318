from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label, regionprops

from cellclassify.errors import InputError
from cellclassify.simulate import SYNCHRO, WOBBLER, Scene, Swimmer, arrange_scene, simulate_swimmers
from cellclassify.simulate.scene import BACKGROUND, REACH, _flagella


def film(path, pixel_size=0.3, heading=0.0, size=(120, 110), sensor_noise=0, **options):
    scene = Scene([Swimmer.on_path(np.array(path) * pixel_size, 500, heading=heading)], size, pixel_size)
    with pytest.MonkeyPatch.context() as patch:
        if not sensor_noise:  # Drawing a supply of noise that is multiplied by 0 would take most of the time.
            patch.setattr("cellclassify.simulate.scene.SPARE_NOISE", 1)
        return np.array(list(scene.frames(sensor_noise=sensor_noise, **options)), float)


def filled_body(frame):
    return regionprops(label(ndimage.binary_fill_holes(frame > 190)))


@pytest.mark.parametrize("heading", [0, 0.7])
@pytest.mark.parametrize("pixel_size", [0.14, 0.4, 1.0])
def test_the_picture_does_not_lock_to_pixels(pixel_size, heading):
    side = round(32 / pixel_size)
    path = side / 2 + np.linspace((0, 0), (1, 2), 23)
    frames = film(path, pixel_size, heading, (side, side), sensor_noise=0)
    centres = np.array([ndimage.center_of_mass((frame - BACKGROUND).clip(0) ** 2)[::-1] for frame in frames])
    assert (centres - path).std(axis=0).max() < 0.004


@pytest.mark.parametrize("heading", [0, 1, -2.5])
def test_the_body_is_where_the_truth_says_with_flagella_ahead(heading):
    (frame,) = film([[130.3, 120.6]], 0.14, heading, (260, 250))
    (body,) = filled_body(frame)
    assert body.centroid == pytest.approx((120.6, 130.3), abs=0.3)
    assert np.sin(np.pi / 2 - body.orientation - heading) == pytest.approx(0, abs=0.02)
    assert body.equivalent_diameter_area * 0.14 == pytest.approx(11, rel=0.06)
    y, x = ndimage.center_of_mass(frame < BACKGROUND - 3)
    assert np.cos(np.arctan2(y - 120.6, x - 130.3) - heading) > 0.99


def test_it_looks_like_the_photograph(shared):
    def rings(picture, x, y, px_per_um):
        rows, columns = np.indices(picture.shape)
        radius = (np.hypot(columns - x, rows - y) / px_per_um).astype(int)
        return ndimage.median(
            picture, (radius + 1) * (columns > x), range(1, 13)
        )  # the scale bar is on the left

    photo = cv2.imread(str(shared / "data" / "synchro_snap.png"), cv2.IMREAD_GRAYSCALE).astype(float)
    (frame,) = film([[130, 130]], 0.14, -1.485, (260, 260), sensor_noise=7.5)
    assert rings(frame, 130, 130, 1 / 0.14) == pytest.approx(rings(photo, 604.2, 494.6, 32.8), rel=0.2)


def test_sensor_noise_has_its_size_and_is_new_in_each_frame():
    first, second = film([[-500, 0]] * 2, sensor_noise=5)
    assert first.mean() == pytest.approx(BACKGROUND, abs=0.2)
    assert (first - second).std() == pytest.approx(5 * np.sqrt(2), rel=0.03)


def test_appearance_changes_inside_the_cell_only_and_returns():
    frames = film([[60, 55]] * 5, appearance_period=4 / 500)
    rows, columns = np.nonzero(np.abs(frames[2] - frames[0]) > 1)
    assert len(rows) > 100
    assert np.hypot(columns - 60, rows - 55).max() * 0.3 < 5.5
    assert np.abs(frames[4] - frames[0]).max() <= 1


def test_a_cell_at_the_border_is_only_cropped():
    whole, cropped = film([[60.2, 55.4], [0.2, 5.4]])
    assert np.abs(cropped[:60, :60] - whole[50:, 60:]).max() <= 1


@given(st.floats(0, 7))
def test_flagella_stay_within_reach(phase):
    assert np.abs(_flagella(np.array([phase, phase]))).max() < REACH


@given(st.integers(1, 7), st.integers(0, 99), st.sampled_from([None, (900, 700)]))
def test_arranged_cells_keep_clear_of_each_other_and_the_border(n_cells, seed, size):
    cells = [
        cell
        for kind in (SYNCHRO, WOBBLER)
        for cell in simulate_swimmers(kind, n_cells, n_frames=50, fps=50, seed=seed)
    ]
    scene = arrange_scene(cells, size, 0.4)
    for one, other in combinations(scene.swimmers, 2):
        assert np.hypot(*(one.centre - other.centre).T).min() >= REACH * (one.size + other.size)
    for cell, original in zip(scene.swimmers, cells, strict=True):
        assert (
            np.minimum(cell.centre, np.array(scene.size) * 0.4 - cell.centre).min() > REACH * cell.size - 1e-9
        )
        assert cell.centre - cell.centre[0] == pytest.approx(original.centre)


def test_frames_follow_the_truth_table_and_the_seed():
    scene = arrange_scene(simulate_swimmers(replace(WOBBLER, speed=200), 3, n_frames=10), pixel_size=0.3)
    frames, truth = list(scene.frames(seed=3)), scene.truth()
    last = truth["frame"] == 9
    found = np.array([body.centroid for body in filled_body(frames[9]) if body.area > 100])
    for y, x in zip(truth["y_px"][last], truth["x_px"][last], strict=True):
        assert np.hypot(*(found - (y, x)).T).min() < 0.4
    assert np.array_equal(frames, list(scene.frames(seed=3)))
    assert not np.array_equal(frames, list(scene.frames(seed=4)))


@pytest.mark.parametrize(
    ("lengths", "size", "pixel_size", "cause"),
    [
        ([5], (50, 50), 0.14, "cannot keep"),
        ([5], (10**5, 10**5), 0.14, "limits"),
        ([5], None, 1e-4, "limits"),
        ([5], None, 0, "pixel_size"),
        ([5, 6], None, 0.14, "equal length"),
        ([], None, 0.14, "one or more"),
    ],
)
def test_impossible_scenes_are_explained(lengths, size, pixel_size, cause):
    with pytest.raises(InputError, match=cause):
        arrange_scene([Swimmer.on_path(np.zeros((n, 2)), 500) for n in lengths], size, pixel_size)


@pytest.mark.parametrize("path", [np.zeros(5), np.full((5, 2), np.nan)])
def test_a_path_needs_two_finite_coordinates(path):
    with pytest.raises(InputError, match="finite x and y"):
        Swimmer.on_path(path, 500)
