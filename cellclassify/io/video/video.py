"""`Video`, the lazy handle on a video of any format.

It wraps the `FrameIndex` from a format's reader and adds what all formats share. It converts each frame to
grey, checks that it matches the first, holds the calibration, and turns any failure into an `InputError` that
names the file.
"""

import errno
import operator
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from cellclassify.errors import InputError, as_path, check_type
from cellclassify.io.video.calibrate import calibrate
from cellclassify.io.video.formats import Reader, index_video
from cellclassify.io.video.formats.array import index_array
from cellclassify.io.video.index import SINGLE_PICTURE, Frame, FrameGetter, Selection, UnreadableVideo
from cellclassify.io.video.pixels import to_grey, to_labels
from cellclassify.qc import about
from cellclassify.qc.messages.video import cut_short
from cellclassify.settings.groups import VideoSettings

# These errors come from the computer and not from a damaged video, so they need different advice.
_REMEDIES = {
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), "Raise the limit on open files, as with `ulimit -n 4096`."),
    **dict.fromkeys((errno.EIO, errno.ESTALE, errno.ETIMEDOUT), "Check the drive and the connection to it."),
    errno.ENOMEM: "This computer ran out of memory. Close other programs, or use fewer --workers.",
    errno.EACCES: "Check its permissions, and close any program that is still writing it.",
}
_IF_DAMAGED = "Check that it opens in the program that made it, and copy or export it again."
_TOO_SHORT = "is cut short or damaged: fewer than two frames can be read. Copy or export it again."


def open_video(path: str | os.PathLike[str], settings: VideoSettings | None = None) -> "Video":
    """Open a video file or a folder of frames. Pixels are read only when they are asked for.

    Parameters
    ----------
    path : str or path
        A file in one of the formats of docs/videos.md, or a folder of numbered pictures.
    settings : Settings, optional
        Of these, `fps` (1/s) and `pixel_size` (µm) overrule the file's calibration, `channel`, `depth` and
        `position` choose among its series, and `masks` reads the frames as labels instead of brightness.

    Returns
    -------
    Video
        Its grey frames, calibration and warnings.

    Raises
    ------
    InputError
        If the file is damaged, is not a video, or needs a choice that `settings` does not make.

    Examples
    --------
    >>> import cellclassify
    >>> with cellclassify.open_video("example_videos/simulated-1.mp4") as video:
    ...     len(video), video.calibration.fps
    (750, 500.0)
    """
    check_type("settings", settings, VideoSettings | None, "a cellclassify.Settings")
    path = as_path("path", path)
    with _as_input_error(path, "cannot be read as a video"):
        return Video(path, index_video, path.absolute(), settings or VideoSettings())


def open_array(array: Any, settings: VideoSettings | None = None, name: str = "array") -> "Video":
    """Treat an array of (time, [channel], row, column, [colour]) as a video that messages call `name`.

    It may come from numpy, dask, zarr or h5py, and is read only as its frames are asked for.
    """
    with _as_input_error(Path(name), "cannot be read as a video"):
        return Video(Path(name), index_array, array, settings or VideoSettings())


class Video:
    """Grey frames and their calibration. It can be pickled, and used from several threads at once.

    `open_video` makes one. Index it, iterate over it, or `read` a range. Frames may be views of the file, so
    copy one before changing it.

    Attributes
    ----------
    path : Path
        The path as it was given.
    files : tuple of Path
        Every file that it is read from, headers and later parts included.
    shape : tuple of int
        Frames, rows and columns.
    dtype : numpy.dtype
        The pixel type, which is the same in every frame.
    is_lossy : bool
        Whether a codec has approximated its frames from each other, as H.264 does.
    calibration : Calibration
        `fps` (1/s) and `pixel_size` (µm), each None if unknown, and where each came from.
    ticks : numpy.ndarray of int
        Each frame's time since the first, counted in frame intervals. It differs from the frame's index only
        after dropped frames.
    warnings : tuple of str
        What is doubtful about the file, each with its remedy.

    Examples
    --------
    >>> import cellclassify
    >>> with cellclassify.open_video("example_videos/simulated-1.mp4") as video:
    ...     video[-1].shape == video.shape[1:]
    True
    """

    def __init__(self, path: Path, reader: Reader, data: Any, settings: VideoSettings) -> None:
        selection = Selection(settings)
        frame_index = reader(data, selection)
        count, declared = frame_index.count, frame_index.declared
        warnings = (cut_short(count, declared),) * (count < declared) + frame_index.warnings
        if count < 2:
            raise UnreadableVideo(_TOO_SHORT if warnings or not count else SINGLE_PICTURE)
        with frame_index.open_frames() as get_frame:
            stored = get_frame(0)
        colour = selection.choose_colour(stored)
        self._to_plane = to_labels if settings.masks else partial(to_grey, colour=colour)
        first = self._to_plane(stored)
        if first.ndim != 2 or not first.size:
            raise UnreadableVideo(f"has frames of shape {first.shape}. Save it as a stack of 2-D images.")
        self.path, self.files, self.is_lossy = path, frame_index.files, frame_index.is_lossy
        self.shape, self.dtype = (count, first.shape[0], first.shape[1]), first.dtype
        self.calibration, self.ticks, doubts = calibrate(frame_index, path if self.files else None, settings)
        self.warnings: tuple[str, ...] = tuple(about(path, text) for text in (*warnings, *doubts))
        self._open_frames = frame_index.open_frames
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_lock", "_handles", "_get_frame"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Each copy of a video opens the file for itself. The file then stays open, so that a movie's decoder
        # can continue from its last frame without seeking.
        vars(self).update(state)
        self._lock, self._handles = threading.Lock(), ExitStack()
        self._get_frame: FrameGetter | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> Frame:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path} has no frame {index}: it has {len(self)} frames")
        with self._lock, _as_input_error(self.path, "can no longer be read"):
            self._get_frame = self._get_frame or self._handles.enter_context(self._open_frames())
            return self._frame(self._get_frame, int(index) % len(self))

    def __iter__(self) -> Iterator[Frame]:
        return self.read()

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        """Yield a range of frames in order. Each call opens the file anew, so calls can run in parallel.

        Parameters
        ----------
        start, stop : int, optional
            As in ``frames[start:stop]``.

        Yields
        ------
        numpy.ndarray
            One frame, of (row, column).

        Examples
        --------
        >>> import cellclassify
        >>> with cellclassify.open_video("example_videos/simulated-1.mp4") as video:
        ...     len(list(video.read(2, 5)))
        3
        """
        with _as_input_error(self.path, "can no longer be read"), self._open_frames() as get_frame:
            for index in range(len(self))[start:stop]:
                yield self._frame(get_frame, index)

    def close(self) -> None:
        """Close the file. Asking for another frame opens it again."""
        with self._lock:
            self._get_frame = None
            self._handles.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Video {self.path}: {self.shape} {self.dtype}>"

    def _frame(self, get_frame: FrameGetter, index: int) -> Frame:
        """Read one frame as grey levels or labels, and check that it has the shape and type of the first."""
        with _as_input_error(self.path, f"frame {index} cannot be read"):
            frame = self._to_plane(get_frame(index))
            if (frame.shape, frame.dtype) != (self.shape[1:], self.dtype):
                raise UnreadableVideo(
                    f"frame {index} is {frame.shape} {frame.dtype}, but the first is {self.shape[1:]} "
                    f"{self.dtype}. Keep only frames of one size and type together."
                )
            return frame


@contextmanager
def _as_input_error(path: Path, what: str) -> Iterator[None]:
    """Turn any error into an `InputError` that names the file. A damaged file can raise any error."""
    try:
        yield
    except InputError:
        raise
    except UnreadableVideo as error:
        raise InputError(about(path, error.args[0])) from None
    except Exception as error:
        cause = str(getattr(error, "strerror", None) or error)[:200] or type(error).__name__
        number = errno.ENOMEM if isinstance(error, MemoryError) else getattr(error, "errno", 0)
        raise InputError(f"{path}: {what} ({cause}). {_REMEDIES.get(number, _IF_DAMAGED)}") from error
