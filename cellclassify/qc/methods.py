"""methods.txt: a paragraph for the methods section of a paper, which describes exactly what one run did.

Each function describes one stage of the analysis from the run's record, and leaves out any step that this run
did not take. Whoever changes a stage's method must change its sentence here.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from cellclassify.qc.finding import code_of
from cellclassify.qc.phrases import count, listing, span
from cellclassify.qc.ranking import DOUBTFUL_RATE, is_poorly_tracked

if TYPE_CHECKING:
    from cellclassify.results.reader import Results
    from cellclassify.results.record import RunRecord
    from cellclassify.stats.account import Account

_EDITS = {"Exclude": "exclusion", "Cut": "cut", "Join": "join", "SetClass": "class assignment"}


def describe_methods(results: "Results", accounts: Sequence["Account"]) -> str:
    """The paragraph, for the results of `run` and the account of their tracks."""
    record = results.record
    sentences = [*_recordings(record), *_tracking(record)]
    edits = Counter(_EDITS[name] for edit in results.edits if (name := type(edit).__name__) in _EDITS)
    if edits:
        sentences.append(
            f"Corrections were made by hand: {listing(count(n, kind) for kind, n in edits.items())}."
        )
    if is_poorly_tracked(record):
        sentences.append("The tracks failed the program's own check, so no result should be reported.")
    elif accounts[0].n_tracks:
        sentences += [*_measures(record), *_numbers(accounts), *_classes(record), *_behaviour(record)]
        sentences += _comparison(results) if record.conditions else []
    return " ".join(sentences) + "\n"


def _recordings(record: "RunRecord") -> Iterator[str]:
    """The software and the calibration."""
    inputs, codes = record.inputs, set(map(code_of, record.warnings))
    scale = [f"{span([entry.calibration.fps or 0 for entry in inputs], '.4g')} frames per second"]
    if sizes := [size for entry in inputs if (size := entry.calibration.pixel_size)]:
        scale.append(f"{span(sizes, '.4g')} µm per pixel")
    yield (
        f"Cell motion was analysed with cellclassify {record.package_version} in "
        f"{count(len(inputs), 'recording')} ({', '.join(scale)})."
    )
    if codes & DOUBTFUL_RATE:
        yield "The frame rate is the one stated in the files, and was not confirmed to be the camera's."
    if n_bare := sum(entry.length_unit == "px" for entry in inputs):
        which = "" if n_bare == len(inputs) else f" for {n_bare} of them"
        yield f"No pixel size was known{which}, so lengths are in pixels."
    if record.failures:
        yield f"{count(len(record.failures), 'input')} could not be used."


def _tracking(record: "RunRecord") -> Iterator[str]:
    """How the cells were found and followed."""
    settings, videos = record.settings, [entry for entry in record.inputs if entry.kind == "video"]
    if len(videos) < len(record.inputs):
        yield f"{'Some tracks' if videos else 'Tracks'} were read from tables."
        if "wild_steps" in map(code_of, record.warnings) and not settings.keep_wild:
            yield "Steps far longer than the others of their track were left out as tracking errors."
    if not videos:
        return
    if settings.frames or settings.region:
        parts = [f"frames {settings.frames[0]} to {settings.frames[1] - 1}"] if settings.frames else []
        if settings.region:
            parts.append(f"a region of {settings.region[2]} × {settings.region[3]} pixels")
        yield f"Tracking was restricted to {listing(parts)}."
    if settings.masks or "taken_for_masks" in map(code_of, record.warnings):
        yield "Cells were taken from label images, and linked from frame to frame by a likelihood ratio."
    else:
        yield (
            "Cells were detected by background subtraction and outlined at "
            f"{settings.threshold:.0%} of their peak contrast. They were followed by template registration "
            "where they moved little between frames, and otherwise linked by a likelihood ratio with belief "
            "propagation (Williams and Lau, IEEE Trans. Aerosp. Electron. Syst., 2014)."
        )
    shares = [entry.details.get("self_check", {}).get("followed") for entry in videos]
    if known := [share for share in shares if share is not None]:
        yield f"The tracks covered {span(known, '.0%')} of the movement in sampled frames."
    if settings.skip_repeats:
        yield "Frames that repeated the one before were skipped."


def _measures(record: "RunRecord") -> Iterator[str]:
    """The corrections for drift, the fitted model, and the measures of each track."""
    analysis, settings = record.analysis, record.settings
    assert analysis is not None
    drifting = {source for source, drift in analysis.drifts.items() if drift.speed}
    drifting |= {one.source for one in record.inputs if settings.remove_drift and one.details.get("drift")}
    if drifting:
        yield f"Drift, measured from passive objects, was subtracted in {count(len(drifting), 'recording')}."
    if settings.observable:
        yield f"The quantity analysed in place of the position was {listing(settings.observable)}."
    yield (
        "Each track was described by a generalized Langevin equation (GLE; Klimek, Mondal, Block, Sharma and "
        "Netz, Biophys. J., 2024), fitted by maximum likelihood as a sum of damped modes with localization "
        "noise. Beat frequencies come from that fit. Speed is the mean along the path, after any beat or "
        "roll was averaged out and the noise subtracted."
    )
    if analysis.shared_lines:
        lines = listing(f"{line.frequency:.3g}" for line in analysis.shared_lines)
        yield f"Spectral lines at {lines} Hz were attributed to the apparatus."
    if settings.stuck_msd is not None:
        yield f"A track counted as motile if its mean squared displacement reached {settings.stuck_msd:g}."
    elif not settings.observable:
        yield (
            "A track counted as motile if it showed a beat or travelled beyond diffusion and noise, or if it "
            "was short and kept up with the swimmers around it."
        )
    if record.casa:
        yield (
            f"For the sperm measures, the average path was the moving mean of {settings.casa_window} frames. "
            f"Cells counted as motile if VAP ≥ {settings.casa_motile_vap:g} {analysis.units['speed']}, and "
            f"as progressive if VAP ≥ {settings.casa_progressive_vap:g} {analysis.units['speed']} and STR ≥ "
            f"{settings.casa_progressive_str:g}."
        )


def _numbers(accounts: Sequence["Account"]) -> Iterator[str]:
    """How many tracks were analysed, and how many were left out for each reason."""
    whole, *conditions = accounts
    yield f"There {'was' if whole.n_tracks == 1 else 'were'} {whole}."
    if conditions:
        yield f"By condition, {'; '.join(f'{one.name} had {one}' for one in conditions)}."
    yield "Shares refer to the cells in view at one moment, with Wilson's 95% interval."


def _classes(record: "RunRecord") -> Iterator[str]:
    """How the states and the classes were found."""
    summary, analysis, settings = record.classes, record.analysis, record.settings
    assert summary is not None and analysis is not None
    if len(analysis.states) > 1:
        yield (
            f"Tracks were divided into {len(analysis.states)} states by a hidden Markov model that all cells "
            "shared (Rabiner, Proc. IEEE, 1989)."
        )
    features = {
        "motion": "their fitted GLE and statistics of their paths at several time scales",
        "gle": "their fitted GLE at several time scales",
        "paper": f"the features of Klimek et al. ({listing(analysis.features)}; {settings.model} kernel)",
    }[analysis.compared_by]
    if summary.method == "classifier":
        yield f"Cells were labelled by a trained classifier, from {features}."
    elif summary.method == "thresholds":
        limits = listing(f"{limit:g}" for limit in settings.b_thresholds)
        yield f"Cells were sorted by their mean squared velocity, with thresholds at {limits}."
    elif summary.method == "clustering":
        n_classes = len(summary.outcome.counts if summary.outcome else summary.classes)
        p_values = [split.p_value for split in summary.splits if split.kept] if n_classes > 1 else []
        yield (
            f"Cells were compared by {features}. They were divided only at gaps that showed a deep valley in "
            "density and passed a Monte Carlo test against a single population, as in SigClust (Liu, Hayes, "
            f"Nobel and Marron, J. Am. Stat. Assoc., 2008). This gave {count(n_classes, 'class', 'classes')}"
            + (f" (p ≤ {max(p_values):.2g})." if p_values else ".")
        )
        if summary.stability is not None:
            yield f"The same number was found in {summary.stability:.0%} of reruns on perturbed subsamples."


def _behaviour(record: "RunRecord") -> Iterator[str]:
    """The tests for changes of speed, responses and directions, if the report gives their results."""
    if record.analysis and record.analysis.changes:
        yield (
            "Changes of speed that the cells shared were found by binary segmentation (Olshen et al., "
            "Biostatistics, 2004), with each cell as its own control."
        )
    if record.responses:
        yield (
            f"Speed after the stimulus at {record.settings.stimulus:g} s was compared with that before "
            "it, by a t-test where there were enough replicates (Läuter, Biometrics, 1996)."
        )
    if clear := [one for one in record.directions if one.is_clear]:
        units = listing(f"{one.noun}s" for one in clear)
        yield f"A preferred direction was tested on {units} by the circular T² (Victor and Mast, 1991)."


def _comparison(results: "Results") -> Iterator[str]:
    """The replicates, the test and its correction."""
    summary, effects = results.record.conditions, results.effects
    assert summary is not None
    noun = summary.noun
    sizes = (
        f"{count(one.n_replicates, noun)} of {one.name} ({one.n_cells:,} cells)" for one in summary.groups
    )
    yield (
        f"The comparison with {summary.control} took every cell that had a speed, even if its tracks were "
        f"too short for a class: {listing(sizes, most=len(summary.groups))}. Each {noun} gave one value"
        f"{' at each time point' if summary.times else ''}, which was the median of its motile cells, "
        "their mean for a rate of events, their harmonic mean for the persistence time, or a share "
        "(Lord et al., J. Cell Biol., 2020)."
    )
    tested = effects.dropna(subset="p_value")
    if tested.empty:
        yield "No difference could be tested."
        return
    tests = [f"paired t-tests where conditions shared {noun}s"] if tested["paired"].any() else []
    tests += [] if tested["paired"].all() else ["the more cautious of Student's and Welch's t-tests"]
    yield (
        f"These values were compared by {', and otherwise by '.join(tests)}, two-sided and on logarithms for "
        "ratios. With five or more replicates, the mean of any measure but a share was Huber's M-estimate, "
        "with a limit of three robust standard deviations (Ann. Math. Statist., 1964). P-values were "
        f"adjusted for {count(len(tested), 'test')} by Holm's weighted method (Scand. J. Statist., 1979), "
        "with half of the weight on speed."
    )
