"""Recognising a recording by its content, even after it has been moved or renamed.

A fingerprint is a SHA-256 hash of the input's files, or of evenly spread samples if they are large.
Fingerprints are stored in run.json, so the way in which they are computed must never change.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from cellclassify.io.video import Video

# Up to 32 MiB, every byte is hashed. Hashing gigabytes would take as long as tracking them.
WHOLE_BYTES = 2**25
_PIECES, _PIECE_BYTES = 64, 2**16  # Of larger inputs, only this many pieces of this size are hashed.
_FRAMES = 9  # Of an array, only this many frames are hashed, because they may be costly to compute.
_OF_FILES, _OF_FRAMES = "files:", "frames:"


def fingerprint_files(files: Sequence[Path], *, whole: bool = False) -> str:
    """Hash the sizes and bytes of the files. Large ones are only sampled, unless `whole` is set."""
    sizes = [file.stat().st_size for file in files]
    digest = hashlib.sha256(ascii(sizes).encode())
    if whole or sum(sizes) <= WHOLE_BYTES:
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    else:
        ends = list(accumulate(sizes))  # The files are treated as one stream of bytes.
        for number in range(_PIECES):
            start = (ends[-1] - _PIECE_BYTES) * number // (_PIECES - 1)
            index = bisect_right(ends, start)
            with files[index].open("rb") as file:
                file.seek(start - ends[index] + sizes[index])
                digest.update(file.read(_PIECE_BYTES))
    return _OF_FILES + digest.hexdigest()


def fingerprint_table(path: Path) -> str:
    """Hash every byte of a table."""
    return fingerprint_files(files_of_table(path), whole=True)


def files_of_table(path: Path) -> list[Path]:
    """List the files of a table. There are several if it is a folder, as a GEFF is."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def fingerprint_video(video: Video) -> str:
    """Hash a video's files or, if it is an array, some of its frames."""
    return fingerprint_files(video.files) if video.files else _fingerprint_frames(video)


def has_fingerprint(video: Video, fingerprint: str) -> bool:
    """Whether a video has this fingerprint. An array's fingerprint also matches a lossless file of it."""
    if fingerprint.startswith(_OF_FRAMES):
        return _fingerprint_frames(video) == fingerprint
    return fingerprint_files(video.files) == fingerprint


def _fingerprint_frames(video: Video) -> str:
    """Hash the shape and some evenly spread frames, whatever their pixel type."""
    digest = hashlib.sha256(ascii(tuple(map(int, video.shape))).encode())
    for number in range(_FRAMES):
        digest.update(video[(len(video) - 1) * number // (_FRAMES - 1)].astype("<f4").tobytes())
    return _OF_FRAMES + digest.hexdigest()
