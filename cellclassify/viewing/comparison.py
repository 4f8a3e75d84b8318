"""The comparison of conditions, as a viewer says it."""

from cellclassify.notice import code_of
from cellclassify.viewing.review import Review


def describe_comparison(review: Review) -> str:
    """The result with what casts doubt on it, and then its basis. Empty if there is no comparison."""
    record = review.shown.record
    doubts = [
        f"⚠ {warning}"
        for warning in record.warnings
        if code_of(warning).startswith(("conditions_", "confounded_"))
    ]
    if (found := record.conditions) is None:
        return "\n\n".join(doubts)
    stale = ["This dates from before your last corrections."] * (review.edits != review.shown.edits)
    basis = " ".join([found.design, *found.separation_sentences, found.spread_sentence])
    return "\n\n".join([*stale, *found.sentences, *doubts, basis])
