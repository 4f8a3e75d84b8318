"""Quality control: the wording of every warning and verdict.

A stage of the analysis measures something, and decides whether the user should hear of it. The stage then
passes its numbers to a function in `qc.messages`, which words them and returns a `Finding`. Each of those
functions is named after the code of its warning, and declares the warning's severity, meaning and remedy.
Together they form the catalogue, from which docs/warnings.md is generated.
"""

from cellclassify.qc.finding import Finding, Severity, about, code_of

__all__ = ["Finding", "Severity", "about", "code_of"]
