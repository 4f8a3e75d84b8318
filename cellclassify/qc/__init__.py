"""Quality control: the words for everything that the stages find.

A stage measures, and decides whether something is worth saying. It then passes its numbers to a function in
`qc.messages`, which returns a `Finding`. Those functions are the catalogue: each is named after its code, and
declares its severity, its meaning and its remedy. docs/warnings.md is generated from them.
"""

from cellclassify.qc.finding import Finding, Severity, about, code_of

__all__ = ["Finding", "Severity", "about", "code_of"]
