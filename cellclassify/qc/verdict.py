"""The verdict on the classes, in words: how many there are, how sure that is, and how they differ.

Clustering and the later steps record their conclusions as numbers in an `Outcome`, and only this module turns
those numbers into sentences. The answer of a run (`answer.py`) shows the most important sentences, and
run.json stores all of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from cellclassify.qc.phrases import count, listing, rounded

if TYPE_CHECKING:
    from cellclassify.clustering.summary import Basis, ClassSummary, Contrast, Difference, Outcome
    from cellclassify.features.summary import AnalysisSummary

_REPEATED = "The search for classes was repeated on slightly changed data"


def with_verdict(summary: ClassSummary) -> ClassSummary:
    """The summary with its outcome put into words, as run.json stores it."""
    outcome = summary.outcome
    assert outcome is not None
    summary = replace(summary, caution=caution_on_fit(outcome))
    sentences = [
        _unreliable(outcome) if summary.poor_tracking else _sizes(outcome),
        *_doubts(summary),
        explain_classes(summary),
        support_classes(summary),
        *_details(outcome),
    ]
    return replace(summary, verdict=" ".join(filter(None, sentences)))


def explain_classes(summary: ClassSummary) -> str:
    """How the classes differ, or why there are not several."""
    if (outcome := summary.outcome) is None:  # Releases 1.0 and 1.1 stored only the words.
        return summary.verdict
    if outcome.kind != "clustering":
        return _without_clustering(outcome)
    if len(outcome.counts) > 1:
        contrasts = " ".join(_contrast(contrast, outcome.crawls) for contrast in outcome.contrasts)
        return contrasts or "The cells fall into groups with gaps between them."
    hedge = " So few cells could hide a second class." if outcome.could_hide_class else ""
    if outcome.near_miss and not outcome.near_miss.like_noise:
        hedge = " There is only a hint of two groups."
    return _merger(outcome) or f"The cells show no clear gap that would divide them into kinds.{hedge}"


def support_classes(summary: ClassSummary) -> str:
    """The evidence for the number of classes, if they were found by clustering."""
    sentences = []
    if len(summary.classes) > 1 and (p_values := [split.p_value for split in summary.splits if split.kept]):
        evidence = f"p = {max(p_values):.2g}{' for the least clear gap' if p_values[1:] else ''}"
        sentences.append(f"Cells of one kind would rarely leave so clear a gap between classes ({evidence}).")
    if summary.outcome and summary.stability is not None and not summary.outcome.is_unstable:
        sentences.append(f"{_REPEATED}, and {summary.stability:.0%} of the repeats found as many classes.")
    return " ".join(sentences)


def doubt_classes(summary: ClassSummary) -> str:
    """The strongest reason to doubt the number of classes, or "" if there is no such reason."""
    return next(_doubts(summary), "")


def describe_motility(analysis: AnalysisSummary) -> str:
    """The share of motile cells with its interval, or nothing if it is unknown."""
    shares = analysis.motile_share.values()
    by_recording = f"{min(shares):.0%} to {max(shares):.0%}" if len({round(s, 2) for s in shares}) > 1 else ""
    if (motility := analysis.motility) is None:  # Release 1.1 stored only each recording's share of tracks.
        return f"{by_recording or format(max(shares), '.0%')} of the tracks are motile." if shares else ""
    share = motility.share
    return (
        f"{share.value:.0%} of the cells in an average frame are motile (95% interval {share.low:.0%} to "
        f"{share.high:.0%}" + (f"; {by_recording} by recording)." if by_recording else ").")
    )


def describe_states(analysis: AnalysisSummary) -> str:
    """Each state with its share, speed and dwell time. It is empty unless there are several."""
    if len(analysis.states) < 2:
        return ""
    names = listing(state.name for state in analysis.states)
    sentences = [f"Single cells change between {len(analysis.states)} states: {names}."]
    for state in analysis.states:
        share = state.share
        facts = [f"move at {rounded(state.speed, 2)} {analysis.units['speed']}"]
        facts += [f"beat at {rounded(state.beat_frequency, 2)} Hz"] if state.beat_frequency else []
        facts += [f"stay for {rounded(state.dwell_time, 2)} s"] if state.dwell_time else []
        sentences.append(
            f"The state “{state.name}” holds {share.value:.0%} of the cells in view (95% interval "
            f"{share.low:.0%} to {share.high:.0%}). In that state, they {listing(facts)}."
        )
    return " ".join(sentences)


def caution_on_fit(outcome: Outcome) -> str:
    """Say why the classes may be an artefact of the paper's fit, or nothing if there is no such sign."""
    if outcome.misfit_classes:
        return f"The model fails for most cells of {listing(outcome.misfit_classes)}."
    if outcome.kernels_disagree:
        return "The memory kernels show fewer classes when no model is fitted to them."
    return ""


def _doubts(summary: ClassSummary) -> Iterator[str]:
    """Every reason to doubt the number of classes, with the weightiest first."""
    outcome = summary.outcome
    if outcome and outcome.is_unstable:
        yield (
            f"{_REPEATED}, and only {summary.stability:.0%} of the repeats found the same number of classes."
        )
    if len(summary.classes) > 1:
        # Releases 1.0 and 1.1 stored this only in words.
        if outcome.has_shallow_gap if outcome else "gap is shallow" in summary.verdict:
            yield "The gap between the classes is shallow, so they may be the two ends of one range."
        if summary.caution:
            yield summary.caution


def _unreliable(outcome: Outcome) -> str:
    """The sentences that take the place of the number of classes if the tracking was poor."""
    poor, total = outcome.poorly_tracked
    which = "" if poor == total else f" in {poor} of {total} recordings"
    return (
        f"Unreliable: the tracking is poor{which}, so these tracks may not follow the real cells. Mend the "
        "tracking before you use what follows."
    )


def _sizes(outcome: Outcome) -> str:
    """How many classes a clustering found, and how large they are."""
    if outcome.kind != "clustering":
        return ""
    lead = f"{len(outcome.counts)} classes" if len(outcome.counts) > 1 else "One class"
    return f"{lead}, of {listing(map(str, outcome.counts), distinct=False)} cells."


def _without_clustering(outcome: Outcome) -> str:
    """Say how a classifier or thresholds sorted the cells, or why there are no classes."""
    n_classed, n_left = sum(outcome.counts), outcome.n_without_class
    match outcome.kind:
        case "no motile cell":
            still = count(n_left, "track")
            return f"No cell is motile, so there are no classes: {still} stayed in place or only trembled."
        case "too few cells":
            pieces = f", from {outcome.n_tracks} tracks" if outcome.n_tracks > n_left else ""
            return (
                f"Too few cells to cluster: {count(n_left, 'different cell')} could be analysed{pieces}, and "
                f"at least {outcome.fewest_cells} are needed. Run more recordings together, or label these "
                "with a trained classifier (--classifier)."
            )
        case "thresholds":
            (slow, fast), (low, high) = outcome.counts, outcome.thresholds
            return (
                f"Sorting by B, the mean squared velocity, put {count(slow, 'cell')} below {low:g} and "
                f"{fast} above {high:g} {outcome.unit}²/s², and left {n_left} undecided. Since you set the "
                "thresholds, this is no evidence that there are two classes."
            )
        case "classifier":
            labelled = f"The trained classifier labelled {n_classed} of {count(n_classed + n_left, 'cell')}."
            unlike = f" {count(n_left, 'cell is', 'cells are')} unlike every class that it was trained on."
            return labelled + unlike if n_left else labelled
    return "No cell could be analysed, so there are no classes. The column status of cells.csv says why."


def _details(outcome: Outcome) -> Iterator[str]:
    """The rest of the verdict, for which the answer of a run has no room."""
    has_classes = len(outcome.counts) > 1
    if outcome.kind != "clustering":
        yield from (_contrast(contrast, outcome.crawls) for contrast in outcome.contrasts)
    elif outcome.n_without_class:
        yield f"{count(outcome.n_without_class, 'cell')} fitted no class and had to be set aside."
    if has_classes:
        yield _merger(outcome)
    if outcome.is_by_b_alone:
        yield "The cells could only be compared by B, their mean squared velocity."
    yield _near_miss(outcome)
    yield describe_basis(outcome.basis)
    if outcome.n_never_switching:
        yield f"{outcome.n_never_switching} of the cells keep one state throughout."
        if outcome.n_changers and has_classes:
            yield f"The class is less sure for {count(outcome.n_changers, 'cell')} whose main state changes."
        yield "The column switch_rate of cells.csv shows which cells change, and segments.csv shows when."
    if outcome.n_moved_by_hand:
        yield f"You have since moved {count(outcome.n_moved_by_hand, 'track')} to another class by hand."


def _merger(outcome: Outcome) -> str:
    """Explain why groups with a gap between them were not reported as classes."""
    if outcome.merged is None:
        return ""
    why = {
        "states": "single cells move between them",
        "clock": "a cell's group depends on the time at which it was seen",
    }[outcome.merged.cause]
    which = "those" if len(outcome.counts) == 1 else "some of those"
    return (
        f"The tracks fall into {outcome.merged.n_groups} groups, but {which} are states and not kinds of "
        f"cell: {why}."
    )


def _near_miss(outcome: Outcome) -> str:
    """Describe a gap that narrowly failed the test, and say why it failed."""
    if (split := outcome.near_miss) is None:
        return ""
    groups = f"groups of {split.sizes[0]} and {split.sizes[1]} cells"
    if split.like_noise:
        return f"There is a gap between {groups}, but tracking noise would explain it."
    if split.is_deep:
        return f"There is a hint of {groups} (p = {split.p_value:.2g}). Film more cells to see if it is real."
    return f"There is a near miss: {groups} overlap too much to be separated (p = {split.p_value:.2g})."


def describe_basis(basis: Basis | None) -> str:
    """Say whether the fitted model or the statistics of the path tell the classes apart."""
    if basis is None:
        return ""
    model = "a model of their speed, beat and persistence"
    return {
        "gle": f"The classes can be told apart by {model} alone.",
        "path": f"The classes can be told apart by their turns and stops, but not by {model} alone.",
        "either": "The classes differ in their turns and stops, and also in speed, beat or persistence.",
        "both": f"The classes can only be told apart by {model} together with their turns and stops.",
    }[basis.carried_by]


def _contrast(contrast: Contrast, crawls: bool) -> str:
    """How one class differs from the one before it."""
    if not contrast.differences:
        return f"No single measure tells {contrast.label} from {contrast.other}, but several together do."
    phrases = [_difference(difference, crawls) for difference in contrast.differences]
    return f"Compared with {contrast.other}, {contrast.label} {listing(phrases)}."


def _difference(difference: Difference, crawls: bool) -> str:
    """One difference between two classes, as the predicate of a sentence."""
    new, old = difference.value, difference.other_value
    times = f"{rounded(new / old, 2)} times" if old and new else "many times" if new else "0 times"
    return {
        "has_beat": "shows a beat" if new > old else "shows no beat",
        "speed": f"{'moves' if crawls else 'swims'} {times} as fast",
        "beat_frequency": f"beats {rounded(abs(new - old), 2)} Hz {'faster' if new > old else 'slower'}",
        "beat_amplitude": f"swings {times} as far with each beat",
        "turning_rate": f"turns {times} as much",
        "straightness": "goes straighter" if new > old else "goes less straight",
        "speed_variation": f"keeps a {'less' if new > old else 'more'} even pace",
    }[difference.measure]
