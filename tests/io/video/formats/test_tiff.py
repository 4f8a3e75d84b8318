import subprocess
import sys
import uuid

import numpy as np
import pytest
import tifffile

from cellclassify.errors import InputError
from cellclassify.io.video import is_video, open_video
from tests.io.findings import assert_cut_short, codes, numbers
from tests.io.video.samples import cut, load, noise

FRAMES = noise(12, 20, 30, dtype="uint16")
TYX = {"axes": "TYX"}
VARIANTS = {
    "plain": {"metadata": None},
    "shaped": {},
    "one directory": {"truncate": True},
    "big-endian": {"byteorder": ">"},
    "bigtiff": {"bigtiff": True},
    "lzw": {"compression": "lzw", "predictor": True},
    "plain zlib": {"compression": "zlib", "metadata": None, "rowsperstrip": 4},
    "tiled": {"tile": (16, 16)},
    "imagej": {"imagej": True, "metadata": TYX},
    "imagej big-endian": {"imagej": True, "metadata": TYX, "byteorder": ">"},
    "imagej zlib": {"imagej": True, "metadata": TYX, "compression": "zlib"},
    "time as slices": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "time as channels": {"imagej": True},
    "ome": {"ome": True, "metadata": TYX},
    "ome zlib": {"ome": True, "metadata": TYX, "compression": "zlib"},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cellule é 1.tif"


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_same_frames(path, variant):
    tifffile.imwrite(path, FRAMES, **VARIANTS[variant])
    video, frames = load(path)
    assert np.array_equal(frames, FRAMES)
    assert (video.shape, video.dtype, video.warnings) == (FRAMES.shape, np.uint16, ())
    assert (video.calibration.fps, video.calibration.pixel_size) == (None, None)
    assert is_video(path)


@pytest.mark.parametrize("fraction", [0.43, 0.5, 0.505, 0.585])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_cut_file_gives_its_first_frames_and_says_so(path, variant, fraction):
    tifffile.imwrite(path, FRAMES, **VARIANTS[variant])
    cut(path, fraction)
    video, frames = load(path)
    assert len(frames) == pytest.approx(12 * fraction, abs=1.2)
    assert np.array_equal(frames, FRAMES[: len(frames)])
    assert codes(video)[0] == "cut_short"
    assert is_video(path)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "compression": "zlib"}, {}, {"compression": "zlib"}]
)
def test_a_cut_file_keeps_its_channels_apart(path, options):
    stack = noise(12, 2, 20, 30)
    tifffile.imwrite(path, stack, metadata={"axes": "TCYX"}, **options)
    cut(path, 0.5)
    _, frames = load(path, channel=1)
    assert len(frames) >= 5
    assert np.array_equal(frames, stack[: len(frames), 1])


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
def test_frames_appended_one_by_one(path, options):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True, **options)
    video, frames = load(path)
    assert np.array_equal(frames, FRAMES)
    assert not video.warnings


@pytest.mark.parametrize("metadata", [None, {}])
def test_an_odd_page_is_not_passed_over_unless_it_is_a_thumbnail(path, metadata):
    for frame in *FRAMES, FRAMES[0, :5]:
        tifffile.imwrite(path, frame, append=True, metadata=metadata)
    assert np.array_equal(load(path)[1], FRAMES)
    for frame in FRAMES[0], FRAMES[0, :5]:
        tifffile.imwrite(path, frame, append=True, metadata=metadata)
    with pytest.raises(InputError, match="another size"):
        load(path)


@pytest.mark.parametrize("dtype", ["int16", "uint32", "float16", "float32", "float64"])
def test_pixel_types(path, dtype):
    tifffile.imwrite(path, noise(5, 8, 9).astype(dtype), byteorder=">")
    video, frames = load(path)
    assert np.array_equal(frames, noise(5, 8, 9))
    assert video.dtype == ("float32" if dtype == "float16" else dtype)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("planar", [False, True])
def test_colour_becomes_luma(path, planar, compression):
    colour = np.zeros((5, 8, 9, 3), np.uint8)
    colour[:, 0, :4] = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]]
    stored = np.moveaxis(colour, -1, 1) if planar else colour
    config = "separate" if planar else "contig"
    tifffile.imwrite(path, stored, photometric="rgb", planarconfig=config, compression=compression)
    assert load(path)[1][4, 0, :5].tolist() == [76, 150, 29, 255, 0]


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {"compression": "zlib"}])
def test_further_axes_are_listed_and_chosen(path, options):
    stack = noise(6, 3, 2, 8, 9)
    tifffile.imwrite(path, stack, metadata={"axes": "TZCYX"}, photometric="minisblack", **options)
    with pytest.raises(InputError, match=r"3 depths and 2 channels.*--depth \(0 to 2\) and --channel"):
        load(path)
    with pytest.raises(InputError, match=r"no depth 3\. Choose from 0 to 2"):
        load(path, depth=3, channel=0)
    with pytest.raises(InputError, match="leave out --position"):
        load(path, depth=0, channel=0, position=1)
    assert np.array_equal(load(path, depth=2, channel=1)[1], stack[:, 2, 1])


def test_ome_images_are_positions_with_their_own_calibration(path):
    with tifffile.TiffWriter(path, ome=True) as writer:
        writer.write(FRAMES[:5], metadata=TYX | {"PhysicalSizeX": 1.5})
        writer.write(FRAMES[5:], metadata=TYX | {"PhysicalSizeX": 2.5})
    with pytest.raises(InputError, match="2 positions"):
        load(path)
    video, frames = load(path, position=1)
    assert np.array_equal(frames, FRAMES[5:])
    assert video.calibration.pixel_size == 2.5


def save_ome_set(folder, parts, sizes):
    """Files that each hold half of FRAMES, from the place that `parts` gives."""
    ids = {name: f"urn:uuid:{uuid.uuid5(uuid.NAMESPACE_OID, name)}" for name in parts}
    data = "".join(
        f'<TiffData {first} IFD="0" PlaneCount="6"><UUID FileName="{name}">{ids[name]}</UUID></TiffData>'
        for name, first in parts.items()
    )
    for name, frames in zip(parts, (FRAMES[:6], FRAMES[6:]), strict=True):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="{ids[name]}"><Image ID="Image:0">'
            f'<Pixels DimensionOrder="XYTCZ" Type="uint16" SizeX="30" SizeY="20" SizeZ="1" {sizes}>'
            f"{data}</Pixels></Image></OME>"
        )
        tifffile.imwrite(folder / name, frames, description=xml, metadata=None)


def test_a_recording_in_several_files_is_read_once(tmp_path):
    first, second = "a_MMStack.ome.tif", "a_MMStack_1.ome.tif"
    save_ome_set(tmp_path, {first: 'FirstT="0"', second: 'FirstT="6"'}, 'SizeC="1" SizeT="12"')
    assert np.array_equal(load(tmp_path / first)[1], FRAMES)
    assert is_video(tmp_path / first)
    assert not is_video(tmp_path / second)
    with pytest.raises(InputError, match=f"later part of {first}"):
        load(tmp_path / second)
    (tmp_path / second).unlink()
    assert_cut_short(load(tmp_path / first)[0], 6, 12)


def test_channels_in_separate_files_are_separate_videos(tmp_path):
    save_ome_set(tmp_path, {"a.ome.tif": 'FirstC="0"', "b.ome.tif": 'FirstC="1"'}, 'SizeC="2" SizeT="6"')
    assert np.array_equal(load(tmp_path / "a.ome.tif")[1], FRAMES[:6])
    assert np.array_equal(load(tmp_path / "b.ome.tif")[1], FRAMES[6:])


@pytest.mark.parametrize(
    ("metadata", "resolution", "fps", "pixel_size"),
    [
        ({"finterval": 0.002, "unit": "micron"}, 4, 500, 0.25),
        ({"finterval": 2, "tunit": "ms", "unit": r"\u00B5m", "fps": 7}, 4, 500, 0.25),
        ({"finterval": 0.5, "tunit": "min", "unit": "nm"}, 0.004, 1 / 30, 0.25),
        ({"finterval": 2000, "tunit": r"\u00B5s", "unit": "mm"}, 4000, 500, 0.25),
        ({"finterval": 2, "tunit": "frame", "unit": "pixel"}, 1, None, None),
        ({"finterval": 0, "unit": "inch"}, 72, None, None),
        ({"finterval": "nan", "unit": "cm"}, 40_000, None, 0.25),
    ],
)
def test_imagej_units(path, metadata, resolution, fps, pixel_size):
    tifffile.imwrite(path, FRAMES, imagej=True, metadata=TYX | metadata, resolution=(resolution,) * 2)
    video, _ = load(path)
    assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((fps, pixel_size))
    assert not video.warnings


@pytest.mark.parametrize(
    ("resolution", "unit", "pixel_size"),
    [
        (72, 2, None),
        (96, 2, None),
        (600, 2, None),
        (37.8, 3, None),
        (1, 3, None),
        (9, 1, None),
        (2e4, 3, 0.5),
    ],
)
def test_a_printing_resolution_is_no_calibration(path, resolution, unit, pixel_size):
    tifffile.imwrite(path, FRAMES, resolution=(resolution,) * 2, resolutionunit=unit)
    assert load(path)[0].calibration.pixel_size == pixel_size


def test_imagej_fps_is_only_a_playback_rate(path):
    tifffile.imwrite(path, FRAMES, imagej=True, metadata=TYX | {"fps": 7})
    video, _ = load(path)
    assert (video.calibration.fps, video.calibration.fps_source) == (7, "playback rate")
    assert codes(video)[0] == "playback_rate"
    assert not load(path, fps=500)[0].warnings


def test_pixels_that_are_not_square_are_reported(path):
    tifffile.imwrite(path, FRAMES, imagej=True, metadata=TYX | {"unit": "um"}, resolution=(2, 4))
    warning = load(path)[0].warnings[0]
    assert (warning.code, numbers(warning)) == ("pixels_not_square", [2])


def test_ome_time_stamps_win_and_show_dropped_frames(path):
    ticks = [0, 1, 2, 3, 4, 7, 8, 9, 10, 11, 12, 13]
    planes = {"DeltaT": [2.5 * tick + lag for tick in ticks for lag in (0, 0.3)], "DeltaTUnit": ["ms"] * 24}
    scale = {"PhysicalSizeX": 325, "PhysicalSizeXUnit": "nm", "TimeIncrement": 0.002}
    tifffile.imwrite(path, noise(12, 2, 8, 9), ome=True, metadata={"axes": "TCYX", "Plane": planes} | scale)
    video, _ = load(path, channel=1)
    assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((400, 0.325))
    assert video.ticks.tolist() == ticks
    assert codes(video) == ["dropped_frames", "rate_disagrees"]
    assert [numbers(warning) for warning in video.warnings] == [[2, 14, 4], [400, 500]]
    assert load(path, channel=1, fps=400)[0].warnings == video.warnings[:1]


@pytest.mark.skipif(sys.platform == "win32", reason="the file would not be sparse")
def test_an_imagej_stack_over_4_gb(path):
    metadata = TYX | {"finterval": 0.002}
    shape = (4000, 1024, 1280)
    tifffile.imwrite(path, shape=shape, dtype="uint8", imagej=True, truncate=True, metadata=metadata)
    with path.open("r+b") as file:
        file.seek(-1, 2)
        file.write(b"\x07")
    with open_video(path) as video:
        assert (video.shape, video.calibration.fps, video.warnings) == (shape, 500, ())
        assert video[-1][-1, -1] == 7
        assert not video[-1].flags.owndata
    assert is_video(path)


def test_a_tiff_needs_no_slow_import(path):
    tifffile.imwrite(path, FRAMES, imagej=True)
    script = "import sys, cellclassify.io.video as v; v.open_video(sys.argv[1])[3]; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert not {"pandas", "scipy", "av", "nd2", "cv2", "PIL", "matplotlib"} & set(run.stdout.split())


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"imagej": True, "metadata": TYX}])
@pytest.mark.parametrize("ends", [[6], [5, 10], [5, 11], [1, 6], [2, 7]])
def test_blocks_appended_to_one_file(path, ends, options):
    for block in np.split(FRAMES, ends):
        tifffile.imwrite(path, block, append="force", **options)
    video, frames = load(path)
    assert np.array_equal(frames, FRAMES)
    is_block = ends[0] > 1 or "imagej" in options  # or else it looks written frame by frame
    assert [warning.code for warning in video.warnings] == (["blocks_joined"] if is_block else [])


def test_blocks_keep_their_channels_apart_and_can_be_chosen(path, tmp_path):
    stack = noise(12, 2, 20, 30)
    for block in np.split(stack, 2):
        tifffile.imwrite(path, block, append=True, metadata={"axes": "TCYX"})
    for moment in stack:
        tifffile.imwrite(tmp_path / "moments.tif", moment, append=True, metadata={"axes": "CYX"})
    assert np.array_equal(load(path, channel=1)[1], stack[:, 1])
    assert np.array_equal(load(tmp_path / "moments.tif", channel=1)[1], stack[:, 1])
    assert np.array_equal(load(path, channel=1, position=1)[1], stack[6:, 1])
    cut(path, 0.75)
    video, frames = load(path, channel=0)
    assert np.array_equal(frames[:6], stack[:6, 0])
    assert codes(video)[0] == "cut_short"


def test_a_last_block_that_was_stored_as_colour_is_not_lost_quietly(path):
    tifffile.imwrite(path, FRAMES[:9])
    tifffile.imwrite(path, FRAMES[9:], append=True, photometric="rgb", planarconfig="separate")
    with pytest.raises(InputError, match="another size or type"):
        load(path)


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}, {"imagej": True, "metadata": TYX}])
def test_a_palette_is_applied(path, options):
    indices, levels = noise(5, 8, 9), np.random.default_rng(0).permutation(256).astype(np.uint16)
    tifffile.imwrite(path, indices, photometric="palette", colormap=np.stack([levels * 257] * 3), **options)
    assert np.array_equal(load(path)[1], levels[indices])
    assert np.array_equal(load(path, masks=True)[1], indices)


def test_white_at_zero_and_lookup_tables_for_display(path):
    frames = noise(5, 8, 9)
    tifffile.imwrite(path, frames, photometric="miniswhite")
    assert np.array_equal(load(path)[1], 255 - frames)
    blue = np.outer([0, 0, 256], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(path, frames, imagej=True, metadata=TYX, colormap=blue)
    assert np.array_equal(load(path)[1], frames)
