"""Small videos in every format, with known frames."""

import struct
from fractions import Fraction

import av
import numpy as np
from PIL import Image

from cellclassify.settings.video import VideoSettings
from cellclassify.video import open_video


def noise(*shape, dtype="uint8"):
    top = 256 if dtype == "uint8" else 4096
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def load(path, **settings):
    """The video and all its frames."""
    with open_video(path, VideoSettings(**settings)) as video:
        return video, np.array(list(video))


def cut(path, fraction):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * fraction)])


def moving_bar(count=60):
    """Frames that compress well and tell their own number: see `bar_numbers`."""
    frames = np.full((count, 32, 2 * count + 8), 40, np.uint8)
    for index, frame in enumerate(frames):
        frame[8:24, 2 * index : 2 * index + 8] = 220
    return frames


def bar_numbers(frames):
    return [round(float(np.argmax(frame[16] > 130)) / 2) for frame in frames]


def save_movie(path, frames, codec="libx264", pix_fmt="yuv420p", *, pts=None, rate=30, muxer=None, **options):
    with av.open(str(path), "w", container_options=muxer or {}) as container:
        stream = container.add_stream(codec, rate=rate, options=options)
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:3]
        stream.codec_context.pix_fmt = pix_fmt
        for time, frame in zip(range(len(frames)) if pts is None else pts, frames, strict=True):
            picture = av.VideoFrame.from_ndarray(np.dstack([frame] * 3), "rgb24")
            picture.pts, picture.time_base = int(time), Fraction(1, rate)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return path


def save_folder(folder, frames, names):
    folder.mkdir(exist_ok=True)
    for frame, name in zip(frames, names, strict=False):
        Image.fromarray(frame).save(folder / name)
    return folder


def save_cine(path, frames, times, bits):
    count, height, width = frames.shape[:3]
    if bits in (10, 12):
        planes = (frames[..., None] >> np.arange(bits)[::-1]) & 1
        stored = [np.packbits(plane).tobytes() for plane in planes]
    else:
        stored = [(frame[::-1, :, ::-1] if frame.ndim == 3 else frame[::-1]).tobytes() for frame in frames]
    setup = bytearray(10412)
    struct.pack_into("<H", setup, 142, len(setup))
    struct.pack_into("<I", setup, 768, 500)
    struct.pack_into("<I", setup, 800, 781)  # the software's version
    struct.pack_into("<I", setup, 808, 3 if frames.ndim == 4 else 0)
    stamps = (np.rint(np.asarray(times) * 2**32).astype("<i8") + (1_600_000_000 << 32)).tobytes()
    blocks = (
        struct.pack("<IHH", 8 + len(stamps), 1002, 1)
        + stamps
        + struct.pack("<IHH", 8 + 4 * count, 1003, 0)
        + bytes(4 * count)
    )
    offsets_at = 84 + len(setup) + len(blocks)
    offsets = offsets_at + 8 * count + np.arange(count, dtype="<i8") * (8 + len(stored[0]))
    head = struct.pack("<2s3HiIi4IQ", b"CI", 44, 0, 1, 0, count, 0, count, 44, 84, offsets_at, 0)
    depth, packing = {10: (16, 256), 12: (16, 1024)}.get(bits, (bits, 0))
    bitmap = struct.pack("<I2i2HI20x", 40, width, height, 1, depth, packing)
    body = b"".join(struct.pack("<2I", 8, len(frame)) + frame for frame in stored)
    path.write_bytes(head + bitmap + setup + blocks + offsets.tobytes() + body)
    return path
