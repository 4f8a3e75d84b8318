"""Write warnings.md from the catalogue of findings: python docs/warnings_page.py"""

from importlib import import_module
from itertools import groupby
from pathlib import Path

from cellclassify.qc.catalogue import catalogue

PAGE = Path(__file__).with_name("warnings.md")
INTRODUCTION = """\
# Warning codes

Every warning has a code, which stays the same in later releases while the wording may change. run.json
lists the codes in `warning_codes`, and in Python each warning has a `code`. The console and the report
[show the three weightiest](report.md#warnings).

| Severity | Meaning |
|---|---|
| serious | The answer itself may be wrong. |
| warning | Some numbers may be biased, or some cells may be missing. |
| note | This is normal for a good recording, or only says what was done. |
"""


def updated_page() -> str:
    lines = [INTRODUCTION]
    entries = sorted(catalogue().values(), key=lambda entry: (entry.stage, entry.code))
    for stage, group in groupby(entries, lambda entry: entry.stage):
        summary = str(import_module(f"cellclassify.qc.messages.{stage}").__doc__).splitlines()[0]
        lines += [f"## {stage.capitalize()}", "", summary, ""]
        lines += ["| Code | Severity | Meaning | Remedy |", "|---|---|---|---|"]
        lines += [f"| `{e.code}` | {e.severity.name.lower()} | {e.meaning} | {e.remedy} |" for e in group]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
