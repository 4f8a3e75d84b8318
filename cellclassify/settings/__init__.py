"""Every setting of a run, and the config files that hold them.

Each setting is declared once, in the group of the stage that uses it (`groups`). `Settings` inherits from all
the groups, so users see one flat list, while each stage asks only for its own group. `declare` derives the
flags, widgets and documentation from the declarations.
"""

import codecs
import dataclasses
import difflib
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from cellclassify.errors import InputError, WrongArgument, as_path, check_type
from cellclassify.files import atomic_path
from cellclassify.settings import groups
from cellclassify.settings.declare import document_settings

FORMAT_VERSION = 1  # This is the version of config files.
MAX_BYTES = 1_000_000
# Only the settings of these groups can change the tracks.
READING_GROUPS = (groups.VideoSettings, groups.TrackingSettings, groups.TableSettings)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(
    groups.RunSettings,
    groups.ReportSettings,
    groups.OrientationSettings,
    groups.ConditionSettings,
    groups.ClassSettings,
    groups.AssaySettings,
    groups.AnalysisSettings,
    groups.TableSettings,
    groups.TrackingSettings,
    groups.VideoSettings,
):
    """All settings of a run. Each is also a command-line flag and a key of the config file.

    Parameters
    ----------
    {parameters}

    Examples
    --------
    >>> from cellclassify import Settings
    >>> Settings(fps=500, pixel_size=0.14).pixel_size
    0.14
    """

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a config file. Files that it names are looked for relative to it.

        Parameters
        ----------
        path : str or path
            A TOML file, written by hand or by `save`.

        Returns
        -------
        Settings

        Examples
        --------
        >>> from cellclassify import Settings
        >>> Settings(fps=500).save("lab.toml")
        >>> Settings.load("lab.toml").fps
        500.0
        """
        values = read_toml(as_path("path", path))
        values |= {name: str(Path(path).parent / file) for name, file in named_files(values).items()}
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a config file for `run --config`. Settings that are None (automatic) are omitted.

        Parameters
        ----------
        path : str or path
            The TOML file to write. An existing file is replaced.

        Examples
        --------
        >>> from cellclassify import Settings
        >>> Settings(fps=500).save("lab.toml")
        """
        import tomli_w

        values = dataclasses.asdict(with_absolute_paths(self))
        values = {name: value for name, value in values.items() if value is not None}
        with atomic_path(as_path("path", path)) as scratch:
            scratch.write_text(tomli_w.dumps({"format_version": FORMAT_VERSION, **values}), encoding="utf-8")


def _checking_keywords(init: Callable[..., None]) -> Callable[..., None]:
    """Wrap `__init__` so that an unknown keyword raises an `InputError` that suggests the nearest setting."""

    @functools.wraps(init)
    def checked(self: Settings, /, **values: Any) -> None:
        for name in sorted(values.keys() - Settings.__dataclass_fields__.keys()):
            close = difflib.get_close_matches(name, Settings.__dataclass_fields__, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else "`cellclassify run --help` lists them."
            raise WrongArgument(f"there is no setting {name!r}. {remedy}")
        init(self, **values)

    return checked


Settings.__init__ = _checking_keywords(Settings.__init__)  # type: ignore[method-assign]
if Settings.__doc__:  # Docstrings are absent under python -OO.
    Settings.__doc__ = Settings.__doc__.replace("{parameters}", document_settings(Settings))


def as_settings(settings: Settings | None) -> Settings:
    """Check the `settings` argument of a public function, and supply the defaults if it is None."""
    check_type("settings", settings, Settings | None, "a cellclassify.Settings, such as Settings(fps=500)")
    return settings or Settings()


def named_files(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the settings whose value is the path of a file."""
    names = ["classifier", "labels"]
    if values.get("conditions") not in (groups.FROM_FOLDERS, groups.NO_CONDITIONS):
        names.append("conditions")
    return {name: values[name] for name in names if values.get(name) and isinstance(values[name], str)}


def with_absolute_paths(settings: Settings) -> Settings:
    """Make the paths in the settings absolute, so that they mean the same in any working directory."""
    paths = named_files(vars(settings))
    absolute: dict[str, Any] = {name: str(Path(path).absolute()) for name, path in paths.items()}
    return dataclasses.replace(settings, **absolute)


def values_of(settings: Settings, *wanted: type) -> dict[str, Any]:
    """Return the values of the settings that belong to these groups."""
    return {one.name: getattr(settings, one.name) for group in wanted for one in dataclasses.fields(group)}


def read_toml(path: Path) -> dict[str, Any]:
    """Read a file of settings or a calibration.

    Users write these by hand in any editor, so UTF-16, a byte-order mark and other spellings of a key are all
    accepted. `Pixel-Size` becomes `pixel_size`.
    """
    import tomllib

    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over 1 MB, so it is not a settings file. Check the path.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        parsed = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not Unicode text. Save it again as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML ({error}). Write lines like `fps = 500`.") from None
    values = {key.lower().replace("-", "_"): value for key, value in parsed.items()}
    if len(values) < len(parsed):
        raise InputError(f"{path}: gives one setting twice, in different spellings. Remove one.")
    version = values.pop("format_version", FORMAT_VERSION)
    if not isinstance(version, int | float):
        raise InputError(f"{path}: format_version must be a number without quotes, such as {FORMAT_VERSION}.")
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: has the unknown format version {version}. Upgrade cellclassify.")
    return values
