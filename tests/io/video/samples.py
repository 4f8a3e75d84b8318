"""Small videos in every format, with known frames."""

import struct
from fractions import Fraction

import av
import numpy as np
import tifffile
from PIL import Image

from cellclassify.io.video import open_video
from cellclassify.settings.groups import VideoSettings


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
        stream.codec_context.thread_count = 1  # Every machine then writes the same bytes.
        colours = np.stack([frames] * 3, axis=-1)
        for time, frame in zip(range(len(frames)) if pts is None else pts, colours, strict=True):
            picture = av.VideoFrame.from_ndarray(frame, "rgb24")
            picture.pts, picture.time_base = int(time), Fraction(1, rate)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return path


def save_folder(folder, frames, names):
    folder.mkdir(exist_ok=True)
    for frame, name in zip(frames, names, strict=False):
        Image.fromarray(frame).save(folder / name)
    return folder


def save_cine(path, frames, times, bits, compression=0):
    count, height, width = frames.shape[:3]
    if bits in (10, 12):
        stored = [pack(frame, bits) for frame in frames]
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
    head = struct.pack("<2s3HiIi4IQ", b"CI", 44, compression, 1, 0, count, 0, count, 44, 84, offsets_at, 0)
    depth, packing = {10: (16, 256), 12: (16, 1024)}.get(bits, (bits, 0))
    bitmap = struct.pack("<I2i2HI20x", 40, width, height, 1, depth, packing)
    body = b"".join(struct.pack("<2I", 8, len(frame)) + frame for frame in stored)
    path.write_bytes(head + bitmap + setup + blocks + offsets.tobytes() + body)
    return path


def save_plain_avi(path, frames, code=bytes(4), palette=b""):
    """An uncompressed AVI as ImageJ and cameras write it. Without a code, the rows run from the bottom."""

    def chunk(name, *parts):
        return name + struct.pack("<I", sum(map(len, parts))) + b"".join(parts)

    count, height, width = frames.shape
    size = frames[0].nbytes
    main = struct.pack("<I8x2I4xI4x2I16x", 40_000, 16, count, 1, width, height)
    stream = struct.pack("<4s4s12x2I4xI20x", b"vids", code, 1, 25, count)
    bitmap = struct.pack(
        "<3I2H4sI8xI4x", 40, width, height, 1, 8 * frames.itemsize, code, size, len(palette) // 4
    )
    streams = chunk(b"LIST", b"strl", chunk(b"strh", stream), chunk(b"strf", bitmap, palette))
    stored = [chunk(b"00db", frame.tobytes()) for frame in (frames if any(code) else frames[:, ::-1])]
    index = [struct.pack("<4s3I", b"00db", 16, 4 + number * (size + 8), size) for number in range(count)]
    parts = chunk(b"LIST", b"hdrl", chunk(b"avih", main), streams), chunk(b"LIST", b"movi", *stored)
    path.write_bytes(chunk(b"RIFF", b"AVI ", *parts, chunk(b"idx1", *index)))
    return path


def save_mraw(path, frames, bits, header=".cih", step=1, colour="Mono"):
    count, height, width = frames.shape[:3]
    path.write_bytes(pack(frames, bits) if bits in (12, 36) else frames.tobytes())
    lines = (
        f"#Camera Information Header\r\nRecord Rate(fps) : 3000\r\nOriginal Total Frame : 999\r\n"
        f"Total Frame : {count}\r\nSave Step : {step}\r\nImage Width : {width}\r\nImage Height : {height}\r\n"
        f"Color Type : {colour}\r\nColor Bit : {bits}\r\nComment Text : \xb5 : <\r\n"
    )
    xml = (
        f"CIHX\0\xff<?xml?>\n<cih><recordInfo><recordRate>3000</recordRate></recordInfo><frameInfo>"
        f"<totalFrame>{count}</totalFrame><skipFrame>{step}</skipFrame></frameInfo><imageDataInfo>"
        f"<resolution><width>{width}</width><height>{height}</height></resolution><colorInfo><type>{colour}</type>"
        f"<bit>{bits}</bit></colorInfo></imageDataInfo></cih>\n\0\xfe"
    )
    path.with_suffix(header).write_bytes((lines if header == ".cih" else xml).encode("latin-1"))
    return path


def save_seq(path, frames, times, version=5):
    count, height, width = frames.shape[:3]
    size, is_colour = frames[0].nbytes, frames.ndim == 4
    block = (size + 8) // 1000 * 1000 + 1000
    fields = width, height, 8 * size // (width * height), 8, size, 200 if is_colour else 100, count, 0, block
    content = [
        struct.pack("<I24x2i512x9Id", 0xFEED, version, 1024, *fields, 10).ljust(
            8192 if version == 5 else 1024, b"\0"
        )
    ]
    for frame, time in zip(frames[..., ::-1] if is_colour else frames, times, strict=True):
        seconds, micro = divmod(round(time * 1e6) + 990_000, 10**6)
        stamp = struct.pack("<IHH", 1_600_000_000 + seconds, *divmod(micro, 1000))
        content.append((frame.tobytes() + stamp).ljust(block, b"\0"))
    path.write_bytes(b"".join(content))
    return path


def pack(frames, bits):
    return np.packbits((frames[..., None] >> np.arange(12 if bits == 36 else bits)[::-1]) & 1).tobytes()


STACK = noise(12, 2, 8, 9)
TICKS = [*range(5), *range(7, 14)]


def ome(uuid, content):
    own = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    return f'<?xml version="1.0"?><OME xmlns="urn:ome"{own}>{content}</OME>'


def save_set(folder, names, stack=STACK, metadata_in=None, label="a", has_uuids=True):
    """Equal stretches of time in each file. The header says 500 fps, and the stamps show 400 and a gap."""
    length, channels = len(stack) // len(names), stack.shape[1]
    content = "".join(
        f'<TiffData FirstT="{part * length}" IFD="0" PlaneCount="{length * channels}">'
        f'<UUID FileName="{name}">urn:uuid:{label}{part}</UUID></TiffData>'
        for part, name in enumerate(names)
    ) + "".join(
        f'<Plane TheT="{time}" TheZ="0" TheC="{channel}" DeltaT="{TICKS[time] / 400}"/>'
        for time, channel in np.ndindex(stack.shape[:2])
    )
    image = (
        f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="9" SizeY="8" SizeZ="1" '
        f'SizeC="{channels}" SizeT="12" TimeIncrement="0.002" PhysicalSizeX="0.25">{content}</Pixels></Image>'
    )
    holder = f"{label}0" if metadata_in == names[0] else "companion"
    pointer = f'<BinaryOnly MetadataFile="{metadata_in}" UUID="urn:uuid:{holder}"/>'
    for part, name in enumerate(names):
        xml = ome(has_uuids and f"{label}{part}", image if metadata_in in (None, name) else pointer)
        planes = stack[part * length : (part + 1) * length].reshape(-1, 8, 9)
        tifffile.imwrite(folder / name, planes, description=xml, metadata=None, photometric="minisblack")
    if metadata_in not in (None, *names):
        (folder / metadata_in).write_text(ome("companion", image), encoding="utf-8")
