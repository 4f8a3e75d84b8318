"""CZI, LIF and OME-Zarr. The files are written here, and Zeiss's own library writes further CZI files."""

import pickle
import shutil
import struct
import sys
from importlib.util import find_spec

import numpy as np
import pytest
import tifffile

import cellclassify
from cellclassify import InputError, Settings
from cellclassify.io.video import is_video
from tests.io.findings import assert_cut_short, codes
from tests.io.video.samples import TICKS, load, noise, save_seq
from tests.support import need

need(all(map(find_spec, ("czifile", "liffile", "zarr"))), "the microscopy extra")

# The axes are position, time, channel, row and column.
STACK = noise(2, 12, 2, 8, 9, dtype="uint16")
FPS, PIXEL = 30, 0.25


def save_czi(path, stack, ticks=None):
    def segment(name, content):
        return struct.pack("<16s2q", name, len(content), len(content)) + content

    body, entries, start = b"", [], 32 + 512
    for place in np.ndindex(stack.shape[:3]):
        spans = [
            ("X", 100, stack.shape[4]),
            ("Y", 0, stack.shape[3]),
            *zip("CTS", place[::-1], (1, 1, 1), strict=True),
        ]
        entries.append(
            struct.pack("<2siq14xi", b"DV", stack.itemsize - 1, start + len(body), len(spans))
            + b"".join(struct.pack("<4s2i4xi", name.encode(), at, size, size) for name, at, size in spans)
        )
        head = struct.pack("<8xq", stack[place].nbytes) + entries[-1].ljust(240, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + stack[place].tobytes())
    directory = start + len(body)
    body += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    scales = "".join(f'<Distance Id="{axis}"><Value>{PIXEL / 1e6}</Value></Distance>' for axis in "XY")
    xml = (
        f"<ImageDocument><Metadata><Scaling><Items>{scales}</Items></Scaling><Information><Image><Dimensions>"
        f"<T><Positions><Interval><Increment>{1 / FPS}</Increment></Interval></Positions></T>"
        "</Dimensions></Image></Information></Metadata></ImageDocument>"
    ).encode()
    metadata = start + len(body)
    body += segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    attachments = 0
    if ticks:
        stamps = struct.pack(f"<2i{len(ticks)}d", 0, len(ticks), *(77 + np.array(ticks) / FPS))
        entry = struct.pack("<2s10xq20x8s80s", b"A1", start + len(body), b"CZTIMS", b"TimeStamps")
        body += segment(b"ZISRAWATTACH", struct.pack("<i12x", len(stamps)) + entry + bytes(112) + stamps)
        attachments = start + len(body)
        body += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    header = struct.pack("<i48x2q4xq", 1, directory, metadata, attachments).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body)
    return path


def save_lif(path, stack, ticks=None):
    """A snapshot comes first, and then an image for each position."""
    elements, blocks = "", b""
    for number, image in enumerate([stack[0, :1], *stack]):
        count, _, height, width = image.shape
        axes = (1, width, PIXEL / 1e6, "m", 3), (2, height, PIXEL / 1e6, "m", 2), (4, count, 1 / FPS, "s", 0)
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{size}" Origin="0" Unit="{unit}" '
            f'Length="{step * (size - 1)}" BytesInc="{image.strides[axis]}" BitInc="0"/>'
            for code, size, step, unit, axis in axes
            if size > 1
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="{8 * image.itemsize}" Min="0" '
            f'Max="1" NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{channel * image.strides[1]}"/>'
            for channel in range(image.shape[1])
        )
        times = np.add.outer(np.array(ticks or range(count))[:count] / FPS, np.arange(image.shape[1]) / 500)
        stamps = " ".join(f"{133 * 10**15 + round(time * 1e7):x}" for time in times.flat)
        elements += (
            f'<Element Name="Series{number}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription><TimeStampList>{stamps}</TimeStampList>"
            f'</Image></Data><Memory Size="{image.nbytes}" MemoryBlockID="B{number}"/></Element>'
        )
        head = struct.pack("<2IBQBI", 112, 18, 42, image.nbytes, 42, 2) + f"B{number}".encode("utf-16-le")
        blocks += head + image.tobytes()
    project = f'<Element Name="a"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'.encode("utf-16-le")
    path.write_bytes(struct.pack("<2IBI", 112, len(xml) + 5, 42, len(xml) // 2) + xml + blocks)
    return path


def save_zarr(path, stack, zarr_format=3):
    """One position is an image, and several are a collection. Each has a second, halved resolution."""
    import zarr

    def describe(group, attributes):
        group.attrs.update({"ome": attributes} if zarr_format == 3 else attributes)

    root = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    describe(root, {"bioformats2raw.layout": 3})
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    for number, image in enumerate(stack):
        group, datasets = root.create_group(str(number)) if len(stack) > 1 else root, []
        for step in 1, 2:
            level = image[..., ::step, ::step]
            group.create_array(f"s{step}", data=level, chunks=(4, 1, *level.shape[2:]))
            scale = {"type": "scale", "scale": [1, 1, *[1000 * PIXEL * step] * 2]}
            datasets.append({"path": f"s{step}", "coordinateTransformations": [scale]})
        overall = [{"type": "scale", "scale": [1000 / FPS, 1, 1, 1]}]
        describe(
            group,
            {"multiscales": [{"axes": axes, "datasets": datasets, "coordinateTransformations": overall}]},
        )
    return path


SAVERS = {
    "a.czi": save_czi,
    "a.lif": save_lif,
    "a.ome.zarr": save_zarr,
    "2.zarr": lambda *a: save_zarr(*a, 2),
}


@pytest.mark.parametrize("name", SAVERS)
def test_each_position_and_channel_with_its_calibration(tmp_path, name):
    path = SAVERS[name](tmp_path / name, STACK)
    assert is_video(path)
    for position, channel in np.ndindex(2, 2):
        video, frames = load(path, position=position, channel=channel)
        assert np.array_equal(frames, STACK[position, :, channel])
        assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((FPS, PIXEL))
        assert video.warnings == ()
    with pickle.loads(pickle.dumps(video)) as copy:
        assert np.array_equal(copy[7], frames[7])
    for unclear in {"position": 0}, {"channel": 0}, {"position": 2, "channel": 0}:
        with pytest.raises(InputError) as refusal:
            load(path, **unclear)
        assert refusal.value.code == "choose_axis"


@pytest.mark.parametrize("name", ["a.czi", "a.lif"])
def test_time_stamps_show_dropped_frames(tmp_path, name):
    video = load(SAVERS[name](tmp_path / name, STACK[:1], TICKS), channel=1)[0]
    assert (video.ticks.tolist(), codes(video)) == (TICKS, ["dropped_frames"])
    assert (video.calibration.fps, video.calibration.fps_source) == (pytest.approx(FPS), "time stamps")


def test_a_partial_copy_is_read_up_to_its_end(tmp_path):
    lif, store = save_lif(tmp_path / "a.lif", STACK[:1]), save_zarr(tmp_path / "a.zarr", STACK[:1])
    lif.write_bytes(lif.read_bytes()[: -STACK[0, 8:].nbytes])
    shutil.rmtree(store / "s1/c/2")
    for path in lif, store:
        assert_cut_short(load(path, channel=0)[0], 8, 12)


@pytest.mark.parametrize(
    "compression", ["uncompressed:", "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"]
)
@pytest.mark.parametrize("colours", [1, 3])
def test_czi_files_from_zeiss_s_own_library(tmp_path, compression, colours):
    need(find_spec("pylibCZIrw"), "pylibCZIrw")
    from pylibCZIrw import czi

    stack = noise(2, 5, 32, 40, colours, dtype="uint16")
    with czi.create_czi(str(tmp_path / "a.czi"), compression_options=compression) as file:
        for scene, time in np.ndindex(2, 5):
            pixels = stack[scene, time, ..., ::-1].copy()
            file.write(pixels, plane={"T": time}, scene=scene, location=(100 * scene, 0))
        file.write_metadata(scale_x=PIXEL / 1e6, scale_y=PIXEL / 1e6)
    video, frames = load(tmp_path / "a.czi", position=1, channel=0)
    assert np.array_equal(frames, stack[1, ..., 0])
    assert (video.calibration.fps, video.calibration.pixel_size) == (None, pytest.approx(PIXEL))


@pytest.mark.parametrize(("name", "module"), [("a.czi", "czifile"), ("a.lif", "liffile"), ("2.zarr", "zarr")])
def test_the_missing_extra_is_named(tmp_path, monkeypatch, name, module):
    path = SAVERS[name](tmp_path / name, STACK[:1, :, :1])
    monkeypatch.setitem(sys.modules, module, None)
    assert is_video(path)
    with pytest.raises(InputError, match=rf"{name}.*\[microscopy\]"):
        load(path)


def test_each_format_gives_the_tracks_of_its_tiff(tmp_path):
    t, y, x = np.ogrid[:40, :64, :96]
    cells = sum(
        np.exp(-(((x - 15 - pace * t) / 3) ** 2) - ((y - row) / 2) ** 2) for pace, row in [(1, 20), (1.5, 44)]
    )
    film = (40 + 150 * cells + np.random.default_rng(0).normal(0, 2, cells.shape)).astype(np.uint8)
    (videos := tmp_path / "videos").mkdir()
    metadata = {"axes": "TYX", "finterval": 1 / FPS, "unit": "um"}
    tifffile.imwrite(videos / "a.tif", film, imagej=True, resolution=(1 / PIXEL,) * 2, metadata=metadata)
    for name, save in SAVERS.items():
        save(videos / name, film[None, :, None])
    save_seq(videos / "a.seq", film, np.arange(40) / FPS)
    (videos / "a.seq.toml").write_text(f"pixel_size = {PIXEL}")
    results = cellclassify.track(videos, tmp_path / "out", Settings(workers=1))
    tracks = {name: rows[["track_id", "t", "x", "y"]] for name, rows in results.tracks.groupby("source")}
    expected = tracks.pop((videos / "a.tif").as_posix())
    assert (len(tracks), expected["track_id"].nunique()) == (5, 2)
    for name, rows in tracks.items():
        np.testing.assert_allclose(rows, expected, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("name", ["a.czi", "a.lif", "a.seq"])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(0)
    SAVERS[name](path, STACK[:1, :4, :1]) if name in SAVERS else save_seq(path, STACK[0, :4, 0], range(4), 3)
    whole = np.fromfile(path, np.uint8)
    for number in range(150):
        damaged = whole.copy()
        damaged[random.choice(np.flatnonzero(whole), 2)] = random.choice([0, 57, 127, 255], 2)
        damaged[: random.integers(len(whole)) if number % 10 == 0 else None].tofile(path)
        try:
            assert load(path)[1].ndim == 3
        except InputError as error:
            assert str(error).startswith(str(path))
