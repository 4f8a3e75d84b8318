"""A source is one input of a run, together with its name, its calibration and the user's notes.

The input may be a path, an array of frames, an open `Video` or a pandas table. `Source` gives them all one
form, so that the pipeline need not tell them apart.
"""

import copy
import os
import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cellclassify.calibration import contradictions, override_with_flags
from cellclassify.errors import check_type, wrong_argument
from cellclassify.io.video import Video, open_array, open_video
from cellclassify.naming import printable
from cellclassify.qc import about, code_of
from cellclassify.qc.ranking import DOUBTFUL_RATE
from cellclassify.settings import Settings
from cellclassify.settings.groups import CalibrationSettings

SourceKind: TypeAlias = Literal["video", "table"]


@dataclass(frozen=True, eq=False)
class Source:
    """An input together with a name, a calibration or notes. Without those, pass the data directly.

    Parameters
    ----------
    data : str, path, array-like or pandas.DataFrame
        A file or folder; a video as an array of (time, row, column), from numpy, dask, zarr or h5py; or a
        table of tracks.
    name : str, optional
        The name in the `source` column. By default it is the absolute path, "array" or "table".
    fps : float, optional
        Frames a second. It overrides the file's own value, and `Settings.fps` overrides both.
    pixel_size : float, optional
        Width of a pixel in µm, with the same precedence as `fps`.
    notes : mapping of str to str, optional
        Anything that you know about this input. It is kept in run.json.
    kind : {"video", "table"}, optional
        How to read a file. By default this is decided from its name and content.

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
        CalibrationSettings(fps=self.fps, pixel_size=self.pixel_size)  # This validates both values.
        if isinstance(self.data, str | os.PathLike):
            # An absolute path means the same to every worker. resolve() is avoided because it would replace
            # the name of a symbolic link by that of its target.
            path = Path(os.path.abspath(self.data))  # noqa: PTH100
            self._set(data=path, name=self.name or path.as_posix())
        elif is_pandas_table(self.data):
            self._set(kind="table", name=self.name or "table")
        elif is_array(self.data):
            self._set(kind="video", name=self.name or (self.path.as_posix() if self.path else "array"))
        else:
            raise wrong_argument("An input", self.data, "a path, an array of frames or a pandas table")
        notes = {printable(str(key)): printable(str(note)) for key, note in self.notes.items()}
        self._set(name=printable(self.name), notes=notes)

    def _set(self, **values: Any) -> None:
        """Fill in fields, although the class is frozen."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def path(self) -> Path | None:
        """Its location on disk, which is None for an array or a pandas table."""
        if isinstance(self.data, Video):
            return self.data.path.absolute() if self.data.files else None
        return self.data if isinstance(self.data, Path) else None


def is_pandas_table(data: object) -> bool:
    """Whether this is a DataFrame.

    The check avoids the slow import of pandas. If pandas is not loaded yet, no DataFrame can exist.
    """
    return isinstance(data, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_array(data: object) -> bool:
    """Whether this is an array with at least two dimensions. A 1-D array may be a list of paths."""
    return len(getattr(data, "shape", ())) > 1 and hasattr(data, "__getitem__")


def settings_for(source: Source, settings: Settings) -> Settings:
    """Fill in the source's own frame rate and pixel size wherever the settings give none."""
    fps, pixel_size = settings.fps or source.fps, settings.pixel_size or source.pixel_size
    return replace(settings, fps=fps, pixel_size=pixel_size) if source.fps or source.pixel_size else settings


def open_source(source: Source, settings: Settings) -> Video:
    """Open a source as a video, whether it is a path, an array or a `Video`."""
    settings = settings_for(source, settings)
    if isinstance(source.data, Path):
        return open_video(source.data, settings)
    if not isinstance(source.data, Video):
        return open_array(source.data, settings, source.name)
    # Copy the user's video instead of reopening it, to keep its chosen channel and its dropped frames.
    video = copy.copy(source.data)
    original, video.calibration = video.calibration, override_with_flags(video.calibration, settings)
    doubts = [one for one in video.warnings if settings.fps and code_of(one) in DOUBTFUL_RATE]
    conflicts = contradictions(replace(original, fps=None) if doubts else original, video.calibration)
    kept = (warning for warning in video.warnings if warning not in doubts)
    video.warnings = (*kept, *(about(video.path, finding) for finding in conflicts))
    return video
