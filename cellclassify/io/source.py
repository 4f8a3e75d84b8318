"""A source: its name, the way to open it, and the user's notes on it."""

import copy
import os
import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cellclassify.calibration import override_with_flags
from cellclassify.errors import check_type, wrong_argument
from cellclassify.io.video import Video, open_array, open_video
from cellclassify.naming import printable
from cellclassify.settings import Settings
from cellclassify.settings.calibration import CalibrationSettings

SourceKind: TypeAlias = Literal["video", "table"]


@dataclass(frozen=True, eq=False)
class Source:
    """An input with a name, a calibration or notes of its own. Without these, give the data itself.

    Parameters
    ----------
    data : str, path, array-like or pandas.DataFrame
        A file or folder; a video as an array of (time, row, column), from numpy, dask, zarr or h5py; or a
        table of tracks.
    name : str, optional
        What stands in the `source` column. By default the absolute path, "array" or "table".
    fps : float, optional
        Frames a second. It wins over what a file says, and `Settings.fps` wins over it.
    pixel_size : float, optional
        Width of a pixel in µm, ranked as `fps` is.
    notes : mapping of str to str, optional
        Anything that you know of this input. It is kept in run.json.
    kind : {"video", "table"}, optional
        How to read a file. By default it is told from the file.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import Source
    >>> Source(np.zeros((100, 64, 64)), "well A1", fps=500, notes={"strain": "ida4"}).name
    'well A1'
    """

    data: Any = field(repr=False)
    name: str = ""
    _: KW_ONLY
    fps: float | None = None
    pixel_size: float | None = None
    notes: Mapping[str, str] = field(default_factory=dict)
    kind: SourceKind | None = None

    def __post_init__(self) -> None:
        check_type("name", self.name, str, "a text")
        check_type("notes", self.notes, Mapping, 'a dict, such as {"strain": "ida4"}')
        if self.kind not in (None, "video", "table"):
            raise wrong_argument("kind", self.kind, '"video" or "table"')
        CalibrationSettings(fps=self.fps, pixel_size=self.pixel_size)  # which checks them
        if isinstance(self.data, str | os.PathLike):
            # Absolute, so that it means the same to every worker. resolve() would rename symbolic links.
            path = Path(os.path.abspath(self.data))  # noqa: PTH100
            self._set(data=path, name=self.name or path.as_posix())
        elif is_pandas_table(self.data):
            self._set(kind="table", name=self.name or "table")
        elif is_array(self.data):
            self._set(kind="video", name=self.name or (self.path.as_posix() if self.path else "array"))
        else:
            raise wrong_argument(
                "An input", self.data, "a path, an array of (time, row, column) or a pandas table of tracks"
            )
        notes = {printable(str(key)): printable(str(note)) for key, note in self.notes.items()}
        self._set(name=printable(self.name), notes=notes)

    def _set(self, **values: Any) -> None:
        """Fill in fields, although the class is frozen."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def path(self) -> Path | None:
        """Where it lies on disk; None for an array or a pandas table."""
        if isinstance(self.data, Video):
            return self.data.path.absolute() if self.data.files else None
        return self.data if isinstance(self.data, Path) else None


def is_pandas_table(data: object) -> bool:
    """Told without importing pandas: whoever has such a table has imported it."""
    return isinstance(data, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_array(data: object) -> bool:
    """Whether this has dimensions and can be indexed. A list of paths in an array or a column is not one."""
    return len(getattr(data, "shape", ())) > 1 and hasattr(data, "__getitem__")


def settings_for(source: Source, settings: Settings) -> Settings:
    """The settings, with the source's own calibration where they have none."""
    return replace(
        settings, fps=settings.fps or source.fps, pixel_size=settings.pixel_size or source.pixel_size
    )


def open_source(source: Source, settings: Settings) -> Video:
    """The video of a source, whatever holds it."""
    settings = settings_for(source, settings)
    if isinstance(source.data, Path):
        return open_video(source.data, settings)
    if not isinstance(source.data, Video):
        return open_array(source.data, settings, source.name)
    video = copy.copy(source.data)  # as the user opened it, with its channel and its dropped frames
    video.calibration = override_with_flags(video.calibration, settings)
    return video
