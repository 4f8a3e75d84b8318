"""Time, memory and size of the report, and how quickly Chromium shows it.

    python benchmarks/report_speed.py [--cells 59] [--frames 4000] [--keep FOLDER]
    python benchmarks/report_speed.py --cells 5000 --frames 300

The cells are simulated. Each time is the best of three fresh processes, so it includes the imports. The peer
is the least that any such report costs: importing the same libraries, reading the tracks and drawing them.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cellclassify

REPORT = """
from cellclassify import Results, report
imported = time.process_time()
report.write_report(Results(folder), folder / "report.html")
"""
PEER = """
import pandas, scipy.optimize
from matplotlib.figure import Figure
imported = time.process_time()
axes = Figure().add_subplot()
for _, rows in pandas.read_csv(folder / "tracks.csv").groupby(["source", "track_id"]):
    axes.plot(rows["x"], rows["y"])
axes.figure.savefig(io.BytesIO(), format="svg")
"""
MEASURED = """
import io, pathlib, resource, sys, time
folder = pathlib.Path(sys.argv[1])
{}
print(time.process_time(), imported, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def prepare(folder: Path, n_cells: int, n_frames: int) -> Path:
    if not (folder / "results").exists():
        synchros = n_cells * 23 // 59
        counts = {"synchros": synchros, "wobblers": n_cells - synchros, "recordings": -(-n_cells // 25)}
        options = [f"--{name}={value}" for name, value in (counts | {"frames": n_frames}).items()]
        simulate = [sys.executable, "-m", "cellclassify", "simulate", "-o", str(folder / "tracks"), *options]
        subprocess.run(simulate, check=True, capture_output=True)
        cellclassify.run(folder / "tracks", folder / "results", cellclassify.Settings(report=False))
    return folder / "results"


def time_processes(results: Path, repeats: int) -> None:
    for name, code in (("report", REPORT), ("peer", PEER)):
        command = [sys.executable, "-c", MEASURED.format(code), str(results)]
        total, imports, memory = min(
            tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats)
        )
        print(f"{name}: {total:.2f} CPU s, of which imports {imports:.2f}; peak memory {memory:.0f} MB")


def time_browser(report: Path) -> None:
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        for name, action in {
            "open": lambda: page.goto(report.absolute().as_uri()),
            "sort": lambda: page.dispatch_event("#cell-table th:has-text('straightness')", "click"),
            "show a cell's fits": lambda: page.dispatch_event("tr.cell", "click"),
        }.items():
            start = time.perf_counter()
            action()
            print(f"Chromium, {name}: {time.perf_counter() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cells", type=int, default=59)
    parser.add_argument("--frames", type=int, default=4000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="keep the results here, and use them again next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = prepare(arguments.keep or Path(scratch), arguments.cells, arguments.frames)
        time_processes(results, arguments.repeats)
        print(f"report.html: {(results / 'report.html').stat().st_size / 1e6:.1f} MB")
        if shutil.which("chromium"):
            time_browser(results / "report.html")


if __name__ == "__main__":
    main()
