"""Time and memory of whole processes."""

import compileall
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import cellclassify


class Cost(NamedTuple):
    wall: float  # s
    cpu: float  # s
    memory: float  # MB at the peak, workers included, less what the file cache shares


def measure(*command: object, cwd: Path | None = None) -> Cost:
    before, start, peak = psutil.Process().cpu_times(), time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)), cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    family, polls = [process], 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if (polls := polls + 1) % 50 == 0:  # looking for children is slow enough to disturb the timing
                family = [process, *process.children(recursive=True)]
            uses = [member.memory_info() for member in family]
            peak = max(peak, sum(use.rss - getattr(use, "shared", 0) for use in uses))
        time.sleep(0.01)
    wall, after = time.perf_counter() - start, psutil.Process().cpu_times()
    if process.returncode:
        raise SystemExit(f"Failed: {command}")
    return Cost(wall, sum(after[2:4]) - sum(before[2:4]), peak / 1e6)


def measure_command(*arguments: object) -> Cost:
    """A cellclassify command into a new folder, since a used one would hold the finished tracks."""
    # As an install does. An editable one would compile its source on every start, if it may not keep that.
    compileall.compile_dir(Path(cellclassify.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as out:
        return measure(sys.executable, "-m", "cellclassify", *arguments, "-o", out)
