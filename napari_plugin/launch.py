"""`cellclassify view`: opening a napari window with the plugin's panel in it.

Without a display, Qt or a suitable napari, Python would abort or fail with an obscure error. So these are
checked before napari is imported, and an InputError says what to install.
"""

import os
import re
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cellclassify import InputError

_BINDINGS = ("PySide6", "PyQt6", "PyQt5")
_OLDEST_NAPARI, _UNTRIED_NAPARI = (0, 9), (0, 10)  # pyproject.toml has the same bounds.
_INSTALL = 'Make a fresh environment, go to your clone of cellclassify, and run: pip install ".[napari]"'
_NO_OPENGL = 12  # The probe below exits with this code if Qt starts but has no OpenGL.
_PROBE = f"""
import sys
sys.excepthook = lambda kind, error, traceback: print(error, file=sys.stderr)
from qtpy.QtGui import QGuiApplication, QOpenGLContext
application = QGuiApplication([])
raise SystemExit(0 if QOpenGLContext().create() else {_NO_OPENGL})
"""


def launch(path: Path | None) -> None:
    """Open the viewer, and return when its window has been closed."""
    from cellclassify.viewer import Workspace

    if path is not None:
        Workspace.at(path)  # A bad path raises here, so that its error appears in the terminal.
    check_napari()
    check_display()

    import napari

    panel = dock_panel(napari.Viewer(title="cellclassify"))
    panel.window().showMaximized()
    if path is not None:
        panel.session.open(path)
    napari.run()


def dock_panel(viewer: Any) -> Any:
    """Return the plugin's panel in this viewer, and add it first if it is not there."""
    dock, holder = viewer.window.add_plugin_dock_widget("cellclassify", "Classify swimmers")
    dock.show()
    return holder.panel


def check_napari() -> None:
    """Refuse a napari that is too old or too new, because the plugin relies on napari's internals."""
    try:
        found = version("napari")
    except PackageNotFoundError:  # A bundled application may not list its packages.
        return
    series = tuple(map(int, re.findall(r"\d+", found)[:2]))
    oldest, untried = (".".join(map(str, bound)) for bound in (_OLDEST_NAPARI, _UNTRIED_NAPARI))
    if not _OLDEST_NAPARI <= series < _UNTRIED_NAPARI:
        wanted = f"napari {oldest} or newer" if series < _OLDEST_NAPARI else f"a napari older than {untried}"
        raise InputError(f"The viewer needs {wanted}, and this is napari {found}. {_INSTALL}")


def check_display() -> None:
    """Check that Qt can open a window. This runs in a subprocess, because Qt aborts if it fails."""
    if not any(map(find_spec, _BINDINGS)):
        raise InputError(f"The viewer needs Qt, which comes with the napari extra. {_INSTALL}")
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, errors="replace"
    )
    if probe.returncode == 0:
        return
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        cause = "there is no display. Run it on a desktop, or log in with `ssh -X`"
    elif probe.returncode == _NO_OPENGL:
        cause = "this display has no OpenGL. Install or update the graphics driver"
    else:
        said = probe.stderr.strip().splitlines()
        cause = (
            f"Qt did not start ({said[0] if said else 'it gave no reason'}). "
            "Check the display, and the system libraries listed in docs/napari.md"
        )
    raise InputError(
        f"The viewer cannot open: {cause}. To see the tracks without the viewer, make a movie with "
        "`cellclassify export RESULTS -o movie.mp4`."
    )
