"""The clips show the right cell, at the scale and the pace that they state."""

from dataclasses import replace

import av
import numpy as np
import pytest

import cellclassify
from cellclassify import InputError
from cellclassify.colours import state_colour
from cellclassify.features.summary import SharedChange
from cellclassify.overlay.clips import choose_examples, film_results
from cellclassify.qc.messages.video import playback_rate
from tests.overlay.scene import FPS, MAJOR, MINOR, MOVERS, PIXEL_SIZE, film, rgb
from tests.switching import tumblers

SIDE = 240


@pytest.fixture
def scene(tmp_path_factory):
    return film(tmp_path_factory.getbasetemp())


def test_a_clip_follows_its_cell_and_its_scale_bar_is_true(scene):
    reel = film_results(scene.results, SIDE)["classes"]
    assert reel.has_footage and [len(own) for own in reel.clips] == [1, 2]
    movers = {scene.id_of(mover): mover for mover in MOVERS}
    for cluster, (group, clips) in enumerate(zip(reel.groups, reel.clips, strict=True)):
        for example, clip in zip(group.examples, clips, strict=True):
            assert movers[example.track_id].cluster == cluster
            for picture in (clip[0], clip[-1]):
                bar = (picture[SIDE - SIDE // 24].min(axis=1) > 240).sum()  # It is 10 µm long.
                rows, columns = np.nonzero(picture[40:-45].max(axis=2) > 170)
                offsets = (columns + 1j * (rows + 40) - SIDE / 2 * (1 + 1j)) / movers[example.track_id].ahead
                body = np.abs(offsets) < SIDE / 4
                assert abs(offsets[body].mean()) < 0.03 * SIDE
                area = np.pi * MAJOR * MINOR / 4 * (PIXEL_SIZE * bar / 10) ** 2
                assert body.sum() == pytest.approx(area, rel=0.2)


def test_the_pace_is_as_stated_and_shows_the_beat(two_classes, scene):
    reel = film_results(two_classes, 60)["classes"]
    assert not reel.has_footage
    slowdown = float(reel.pace.partition("×")[0])
    beat = np.nanmax([example.beat for group in reel.groups for example in group.examples])
    assert reel.playback_fps / (beat / slowdown) >= 3  # pictures of each beat

    reel = film_results(scene.results, SIDE, lambda source: None)["classes"]
    ends = [np.argwhere((clip == rgb(reel.groups[1].colour)).all(axis=2)) for clip in reel.clips[1][0]]
    mover = next(m for m in MOVERS if scene.id_of(m) == reel.groups[1].examples[0].track_id)
    travel = np.ptp(((ends[-1][:, 1] + 1j * ends[-1][:, 0]) / mover.along).real)
    bar = (reel.clips[1][0][0][SIDE - SIDE // 24].min(axis=1) > 240).sum()  # It is 10 µm long.
    seconds = len(ends) / reel.playback_fps / float(reel.pace.partition("×")[0])
    assert travel * 10 / bar / seconds == pytest.approx(mover.speed * PIXEL_SIZE * FPS, rel=0.1)


def test_a_playback_rate_is_not_called_the_pace_of_life(two_classes, with_record):
    inputs = [replace(entry, warnings=(playback_rate(500),)) for entry in two_classes.record.inputs]
    sure, doubted = (
        film_results(one, 60)["classes"] for one in (two_classes, with_record(two_classes, inputs=inputs))
    )
    assert "than life" in sure.caption and "than the file plays" in doubted.caption


def test_typical_cells_are_near_the_middle_of_their_class(two_classes):
    for group in choose_examples(two_classes)["classes"]:
        speeds = two_classes.cells[two_classes.cells["label"] == group.name].set_index("track_id")["speed"]
        assert all(0.15 < speeds.rank(pct=True)[one.track_id] < 0.9 for one in group.examples)


def test_the_clip_of_a_state_is_centred_on_a_true_stay_in_it(tmp_path_factory):
    results, truth = tumblers(tmp_path_factory.getbasetemp())
    reel = film_results(results, 120)["states"]
    for state, (group, clips) in enumerate(zip(reel.groups, reel.clips, strict=True)):
        for example, clip in zip(group.examples, clips, strict=True):
            distances = (results.tracks["t"] - example.moment).abs()
            assert truth[distances[results.tracks["track_id"] == example.track_id].idxmin()] == state
            assert (clip[-1] == rgb(state_colour(state))).all(axis=2).any()


def test_clips_are_exported_for_a_talk_and_replace_nothing(scene, filmed, tmp_path, monkeypatch):
    monkeypatch.setattr("cellclassify.overlay.clips._FOR_A_TALK", 120)
    (path,) = cellclassify.export(scene.results, tmp_path, "clips")
    with av.open(str(path)) as movie:
        frames = list(movie.decode(video=0))
    assert path.name == "classes.mp4" and len(frames) > 20 and frames[0].width > 3 * 120
    with pytest.raises(InputError, match="already exists"):
        cellclassify.export(scene.results, tmp_path, "clips")
    with pytest.raises(InputError, match="no typical cells"):
        cellclassify.export(filmed, tmp_path, "clips")


def test_clips_are_centred_on_the_main_changes(two_classes, with_record):
    changes = tuple(
        SharedChange(entry.source, t, ratio, 100, 100 * ratio, 0.001, False)
        for entry in two_classes.record.inputs
        for t, ratio in [(0.1, 1.1), (0.2, 0.9), (0.5, 0.25), (0.7, 4)]
    )
    results = with_record(two_classes, analysis=replace(two_classes.record.analysis, changes=changes))
    moments = [one.moment for group in choose_examples(results)["classes"] for one in group.examples]
    assert moments == pytest.approx([0.6] * 4)
