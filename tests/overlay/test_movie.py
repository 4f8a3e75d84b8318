import os
from dataclasses import replace
from types import SimpleNamespace

import av
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify.cli import cli
from cellclassify.colours import class_colour
from cellclassify.io.video.write import write_tiff
from cellclassify.overlay.geometry import describe_playback
from cellclassify.overlay.loading import choose_display, open_recorded_video, recorded_pictures
from cellclassify.overlay.movie import Footer, _stride, write_overlay_movie
from cellclassify.overlay.painting import render_text
from cellclassify.qc.messages.video import playback_rate
from tests.overlay.scene import MAJOR, MINOR, MOVERS, SETTINGS, WIDTH, film_with_repeats, shows, write_scene


def decode(path):
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        return stream.codec_context.name, stream.average_rate, list(container.decode(stream))


def test_the_movie_has_its_marks_on_the_right_pixels(filmed, tmp_path, monkeypatch):
    monkeypatch.setattr("cellclassify.overlay.movie._stride", lambda *_: 40)
    cellclassify.export(filmed.results, tmp_path / "talk.mp4")
    picture = decode(tmp_path / "talk.mp4")[2][3].to_ndarray(format="rgb24")
    zoom = picture.shape[1] / WIDTH
    for mover in MOVERS:

        def has(offset, colour, centre=mover.at(120)):  # noqa: B008
            place = (centre + offset + 0.5 + 0.5j) * zoom - 0.5 - 0.5j
            return shows(picture, (place.real, place.imag), colour)

        colour = class_colour(mover.cluster)
        assert has(mover.ahead * MINOR / 2 * 1j, colour) and has(-mover.ahead * MAJOR / 2, colour)
        assert has(mover.ahead * MAJOR * 0.75, colour) and not has(-mover.ahead * MAJOR * 0.75, colour)
        assert has(mover.along * MAJOR / 2, "#FFFFFF") and not has(-mover.along * MAJOR / 2, "#FFFFFF")
        assert has(mover.at(10) - mover.at(120), colour)


def test_export_needs_no_display_nor_classes_and_keeps_to_the_tracked_frames(filmed, tmp_path):
    cellclassify.track(filmed.video, tmp_path / "out", replace(SETTINGS, frames=(100, 108)))
    headless = CliRunner(env={name: None for name in os.environ if "DISPLAY" in name})
    done = headless.invoke(cli, ["export", str(tmp_path / "out"), "-o", str(tmp_path / "talk.mp4")])
    assert done.exit_code == 0, done.output
    codec, rate, frames = decode(tmp_path / "talk.mp4")
    assert (codec, frames[0].format.name, rate, len(frames)) == ("h264", "yuv420p", 25, 8)


@pytest.mark.parametrize("frames", [None, (10, 50)])
def test_repeats_that_were_skipped_take_no_time_in_the_movie(tmp_path_factory, tmp_path, monkeypatch, frames):
    results = film_with_repeats(tmp_path_factory.getbasetemp(), frames)
    clock, draw = [], Footer.draw
    monkeypatch.setattr(Footer, "draw", lambda self, time: clock.append(time) or draw(self, time))
    monkeypatch.setattr("cellclassify.overlay.movie.SMALLEST", (200, 100))  # Encoding is not the point.
    cellclassify.export(results, tmp_path / "talk.mp4")
    assert len(clock) < 50
    assert clock == [f"{1000 * t:.0f} ms" for t in sorted(set(results.tracks["t"]))]


def test_the_clock_runs_on_where_no_cell_is_in_view():
    # Pictures 2, 5 and 9 are repeats, a frame was dropped before 7, and only 3 to 6 show a cell.
    paths = pd.DataFrame({"video_frame": [3, 4, 6], "frame": [2, 3, 4]})
    ticks = np.array([0, 1, 2, 3, 4, 5, 6, 8, 9, 10])
    pictures, times = recorded_pictures(SimpleNamespace(details={"repeated_frames": 3}), ticks, paths)
    assert (len(pictures), times.tolist()[:5], times[-1]) == (7, [0, 1, 2, 3, 4], 7)
    assert pictures.tolist()[2:5] == [3, 4, 6]


def test_cancelling_leaves_no_file(filmed, tmp_path):
    def cancel(task, done, total):
        if done == 3:
            raise KeyError

    with pytest.raises(KeyError):
        write_overlay_movie(
            filmed.results, filmed.source, filmed.video, tmp_path / "talk.mp4", progress=cancel
        )
    assert not list(tmp_path.iterdir())


def test_another_video_is_refused(filmed, tmp_path):
    with pytest.raises(cellclassify.InputError, match=r"has 5 frames .* had 130 frames"):
        open_recorded_video(filmed.results, filmed.source, write_scene(tmp_path / "other.tif", 5))


@pytest.mark.parametrize(("unit_px", "expected"), [(3.0, 150), (0.9, 90)])  # 50 and 100 µm
def test_scale_bar_has_the_length_it_states(unit_px, expected):
    band = Footer(960, [], "", "µm", unit_px).draw("")
    row = (band == 255).all(axis=2)[18, ::-1][18:]
    assert row.argmin() == expected


def test_a_long_legend_wraps():
    keys = [("swatch", "#56B4E9", f"a class with a long name {number}") for number in range(9)]
    assert len(Footer(960, keys, "", "px", 1).draw("")) > len(Footer(960, keys[:1], "", "px", 1).draw(""))


def test_letters_beyond_ascii_have_shapes_of_their_own():
    assert len({render_text(letter, 20).tobytes() for letter in "éαβЖД?"}) == 6


@pytest.mark.parametrize(
    ("n_frames", "fps", "stride"), [(1000, 500, 1), (4000, 500, 3), (10**5, 500, 4), (10**5, 30, 1)]
)
def test_long_videos_skip_frames_but_keep_the_beat(n_frames, fps, stride):
    assert _stride(n_frames, fps) == stride


def test_speed_caption():
    assert list(map(describe_playback, (0.05, 1, 200))) == [
        "20× slower than life",
        "in real time",
        "200× faster than life",
    ]
    doubted = [describe_playback(factor, [playback_rate(30)]) for factor in (0.05, 1)]
    assert not any("real" in text or "life" in text for text in doubted)


@pytest.mark.parametrize(("background", "cell", "ink"), [(10, 900, "#FFFFFF"), (900, 10, "#000000")])
def test_look_suits_the_footage_despite_missing_pixels(tmp_path, background, cell, ink):
    frames = np.full((3, 40, 40), background, np.float32)
    frames[:, :8, :8], frames[:, 20, 20] = cell, np.nan
    write_tiff(tmp_path / "video.tif", frames, 3, 10, None)
    with cellclassify.open_video(tmp_path / "video.tif") as video:
        display = choose_display(video)
    assert display.ink == ink and display.black <= 10 and 900 <= display.white < 1300
