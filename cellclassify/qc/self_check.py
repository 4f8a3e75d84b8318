"""The tracker's check of its own work, as one sentence for the console, the report and the viewer.

The numbers come from each video's entry in run.json. For several videos, the sentence gives their range.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cellclassify.results.record import InputRecord

_PHRASES = {
    "followed": ("followed {} of the moving matter", ".0%"),
    "typical_frames": ("half of all positions are in tracks of {} frames or more", ",.0f"),
    "travel": ("such a track travels {} cell sizes", ".1f"),
}


def describe_self_check(inputs: Sequence["InputRecord"]) -> str:
    """The sentence for these inputs. It is empty for tables, and for videos tracked by release 1.0."""
    checks = [entry.details["self_check"] for entry in inputs if "self_check" in entry.details]
    phrases = []
    for name, (words, style) in _PHRASES.items():
        if values := [check[name] for check in checks if check.get(name) is not None]:
            ends = dict.fromkeys(format(value, style) for value in (min(values), max(values)))
            phrases.append(words.format(" to ".join(ends)))
    return f"{'; '.join(phrases).capitalize()}." if phrases else ""
