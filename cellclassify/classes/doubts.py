"""Signs that classes come from the fit or from the filming, and not from the cells."""

import pandas as pd

from cellclassify.analysis import Analysis
from cellclassify.classes.clustering import split_while_supported
from cellclassify.classes.features import coordinates, parameters
from cellclassify.classes.splits import MIN_CELLS


def doubt_the_fit(analysis: Analysis, classed: pd.DataFrame, is_clustered: bool) -> str:
    """A sentence on why the fitted parameters may mislead about these classes, or nothing."""
    if "a" not in analysis.features:  # the classes rest on no fit
        return ""
    poor = classed.groupby("label")["poor_fit"].mean()
    if misfits := list(poor.index[poor > 0.5]):
        return f"The model fails for most cells of {' and '.join(misfits)}."
    # A fit of one frequency to a kernel that has two can jump between them, and so tear one population apart
    # while fitting both parts well. The measured kernels have no such jump.
    if is_clustered and len(poor) > 1 and "omega" in analysis.features:
        fps = analysis.summary.fps
        assert fps is not None
        values = parameters(analysis.kernels.loc[classed.index], fps).sort_values("B")
        groups, _ = split_while_supported(coordinates(values, fps))
        if groups.max() + 1 < len(poor):
            return "The measured kernels, with no model fitted, show fewer classes."
    return ""


def follow_recordings(classed: pd.DataFrame) -> bool:
    """Whether no recording holds two classes, although enough cells share a recording for that to show."""
    kinds = classed.groupby("source")["cluster"].nunique()
    return classed["cluster"].nunique() > 1 and kinds.max() == 1 and len(classed) - len(kinds) >= MIN_CELLS
