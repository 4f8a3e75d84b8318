"""Label images from a segmenter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import regionprops

from cellclassify import InputError, Settings
from cellclassify.io.video import open_array
from cellclassify.tracking import choose_settings, preview_frame, track_video
from cellclassify.tracking.detection.masks import LabelSegmenter
from cellclassify.tracking.frames import Pyramid
from tests.tracking.footage import assert_followed, assert_no_cells, codes, eight_bit, film, line, match

MASKS = Settings(fps=10, masks=True)
PATHS = [line(30 + 30j, 150 + 34j, 40), line(30 + 45j, 150 + 49j, 40), line(160 + 95j, 60 + 90j, 40)]


def labelled(values):
    """Discs of 8 px radius; the first two touch. `values` gives each frame's three labels."""
    rows, columns = np.indices((120, 200))
    distance = np.abs(columns + 1j * rows - np.transpose(PATHS)[..., None, None])
    nearest = np.take_along_axis(values[..., None], distance.argmin(axis=1).reshape(40, 1, -1), axis=1)
    return nearest.reshape(40, 120, 200) * (distance.min(axis=1) < 8)


def track(frames, settings=MASKS):
    return track_video(open_array(frames, settings), settings, source="masks")


@pytest.mark.parametrize(("dtype", "first"), [("u1", 1), ("u2", 300), ("i4", 2**24 + 1), ("f4", 1)])
def test_labels_may_change_and_touching_ones_stay_apart(dtype, first):
    values = first + np.random.default_rng(0).permuted(np.tile(np.arange(3), (40, 1)), axis=1)
    recording = track(labelled(values).astype(dtype))
    assert_followed(recording, PATHS, jitter=0.12)
    assert {index: rows["contact"].mean() for index, rows, _ in match(recording, PATHS)} == {0: 1, 1: 1, 2: 0}
    assert not recording.warnings


def test_in_binary_masks_each_patch_is_an_object():
    frames = labelled(np.tile([255, 0, 255], (40, 1))).astype(np.uint8)
    assert_followed(track(frames), PATHS[::2], jitter=0.12)


def test_label_images_are_recognised_without_being_announced():
    recording = track(labelled(np.tile([1, 2, 9], (40, 1))).astype(np.uint8), Settings(fps=10))
    assert_followed(recording, PATHS, jitter=0.12)
    assert codes(recording) == {"taken_for_masks"}


def test_a_camera_s_frames_are_refused_as_masks():
    with pytest.raises(InputError, match=r"--masks"):
        track(eight_bit(film(PATHS)))


def test_empty_masks_give_no_tracks():
    assert_no_cells(track(np.zeros((20, 30, 30), np.uint8)))


def test_the_preview_outlines_each_label():
    video = open_array(labelled(np.tile([5, 2, 9], (40, 1))), MASKS)
    outlines = preview_frame(video, choose_settings(video, MASKS), 0).outlines
    assert sorted(round(outline[:, 1].mean()) for outline in outlines) == [30, 45, 95]


@given(st.integers(0, 10_000))
def test_ellipses_are_those_of_scikit_image(seed):
    labels = np.random.default_rng(seed).integers(0, 4, (6, 9)).repeat(5, axis=0).repeat(3, axis=1)
    objects, regions = LabelSegmenter().find(Pyramid([labels])), regionprops(labels)
    assert objects.centre == pytest.approx([complex(*region.centroid[::-1]) for region in regions])
    # Pixels count as squares here, and as points there.
    assert objects.major**2 - 16 / 12 == pytest.approx([r.axis_major_length**2 for r in regions], rel=1e-4)


def test_values_that_serve_for_many_patches_are_no_objects():
    frame = np.zeros((40, 200), np.uint8)
    frame[10:20, np.arange(200) % 20 > 10] = 1
    frame[12:18] *= 3  # a core in each of the ten patches
    assert LabelSegmenter().find(Pyramid([frame])).centre == pytest.approx(np.arange(15, 200, 20) + 14.5j)
