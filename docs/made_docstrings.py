"""For the API reference: the docstrings that are made at run time, which reading the source cannot show."""

import inspect
from typing import Any

import griffe

import cellclassify


class MadeDocstrings(griffe.Extension):
    """Those of `Settings` and of the report's plots."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        made = {"settings.Settings": cellclassify.Settings}
        plots = [name for name in cellclassify.report.__all__ if name.startswith("plot_")]
        made |= {f"report.{name}": getattr(cellclassify.report, name) for name in plots}
        for path, thing in made.items():
            pkg[path].docstring = griffe.Docstring(
                inspect.getdoc(thing) or "", parent=pkg[path], parser="numpy"
            )
