"""The comparison of conditions, as a viewer shows it."""

import io

from cellclassify.errors import InputError
from cellclassify.qc import code_of
from cellclassify.results.reader import Results
from cellclassify.viewer.review import Review

_DPI = 200  # sharp in a panel, even on a screen of double density


def describe_comparison(review: Review) -> str:
    """What casts doubt on the result comes first, where it cannot be missed. Empty if there is nothing."""
    record = review.shown.record
    doubts = [
        f"⚠ {warning}"
        for warning in record.warnings
        if code_of(warning).startswith(("conditions_", "confounded_"))
    ]
    if (found := record.conditions) is None:
        return "\n\n".join(doubts)
    stale = ["This dates from before your last corrections."] if review.edits != review.shown.edits else []
    basis = " ".join([found.design, *found.separation_sentences, found.spread_sentence])
    return "\n\n".join([*stale, *doubts, *found.sentences, basis])


def draw_comparison(results: Results) -> bytes:
    """The report's figure of speed by condition as a PNG. Empty if the results allow none. This is slow."""
    from cellclassify.report import plot_condition_speed
    from cellclassify.report.canvas import house_style

    try:
        figure = plot_condition_speed(results)
    except InputError:
        return b""
    file = io.BytesIO()
    with house_style():
        figure.savefig(file, format="png", dpi=_DPI)
    return file.getvalue()
