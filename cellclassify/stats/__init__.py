"""Comparing conditions, with replicates as the evidence. See docs/conditions.md.

    table of conditions -> matching -+
    subfolders -> folders -----------+-> design -> replicates -> effects, confounds -+
    the sources' notes --------------+          -> separation, spread ---------------+-> wording

`compare` runs the steps from the design on, and `inference` holds the tests.
"""

from cellclassify.stats.summary import CONDITION, REPLICATE, ConditionSummary, is_about_conditions

__all__ = ["CONDITION", "REPLICATE", "ConditionSummary", "is_about_conditions"]
