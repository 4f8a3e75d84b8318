"""Knowing a recording by its content, wherever it lies and whatever it is called.

Fingerprints are stored in run.json, so the way in which they are computed must never change.
"""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np

from cellclassify.io.video import Video

WHOLE_BYTES = 2**25  # up to 32 MiB every byte is hashed; gigabytes would take as long as tracking them
_PIECES, _PIECE_BYTES = 64, 2**16  # what is hashed of more than that
_FRAMES = 9  # what is hashed of an array, whose frames may be costly to compute
_OF_FILES, _OF_FRAMES = "files:", "frames:"


def fingerprint_files(files: Sequence[Path], *, whole: bool = False) -> str:
    """A digest of the files' sizes and bytes. Above WHOLE_BYTES, of evenly spread pieces unless `whole`."""
    sizes = [file.stat().st_size for file in files]
    digest = hashlib.sha256(ascii(sizes).encode())
    if whole or sum(sizes) <= WHOLE_BYTES:
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    else:
        for piece in _pieces(files, sizes):
            digest.update(piece)
    return _OF_FILES + digest.hexdigest()


def fingerprint_video(video: Video) -> str:
    """That of all its files or, for an array, of some frames."""
    return fingerprint_files(video.files) if video.files else _fingerprint_frames(video)


def has_fingerprint(video: Video, fingerprint: str) -> bool:
    """Whether this is the video that gave the fingerprint. An array is also known in a lossless file."""
    if fingerprint.startswith(_OF_FRAMES):
        return _fingerprint_frames(video) == fingerprint
    return fingerprint_files(video.files) == fingerprint


def _pieces(files: Sequence[Path], sizes: Sequence[int]) -> Iterator[bytes]:
    """Pieces from start to end of the files, taken as one stream."""
    ends = list(accumulate(sizes))
    for number in range(_PIECES):
        start = (ends[-1] - _PIECE_BYTES) * number // (_PIECES - 1)
        index = int(np.searchsorted(ends, start, side="right"))
        with files[index].open("rb") as file:
            file.seek(start - ends[index] + sizes[index])
            yield file.read(_PIECE_BYTES)


def _fingerprint_frames(video: Video) -> str:
    """A digest of the shape and of evenly spread frames, whatever their pixel type."""
    digest = hashlib.sha256(ascii(tuple(map(int, video.shape))).encode())
    for number in range(_FRAMES):
        digest.update(video[(len(video) - 1) * number // (_FRAMES - 1)].astype("<f4").tobytes())
    return _OF_FRAMES + digest.hexdigest()
