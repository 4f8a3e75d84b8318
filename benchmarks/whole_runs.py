"""Time and memory of whole commands on simulated input, each beside the least that such a job costs.

    python benchmarks/whole_runs.py [help] [examples] [tracks] [videos]
    python benchmarks/whole_runs.py --release FOLDER

The second form times `run` beside a checkout of another release, on 59 simulated tracks and on the real
chlamy-wells. The two take turns, so that both meet the same load on the machine.
"""

import argparse
import compileall
import shutil
import sys
import tempfile
from pathlib import Path

from processes import Cost, measure, measure_command

CHECKOUT = Path(__file__).resolve().parents[1]
EXAMPLES, WELLS = CHECKOUT / "example_videos", CHECKOUT.parent / "shared/data/labelled/chlamy-wells"
COMMAND = (sys.executable, "-m", "cellclassify")
EACH = "import sys, pathlib\nfor path in pathlib.Path(sys.argv[1]).glob('simulated-*[0-9].*'):\n"
DECODE = "import av\n" + EACH + "  if path.suffix == '.mp4': sum(1 for _ in av.open(path).decode(video=0))"
READ_TIFF = "import tifffile\n" + EACH + "  if path.suffix == '.tif': tifffile.imread(path).sum()"
READ_CSV = "import pandas\n" + EACH + "  pandas.read_csv(path)"


def show(name: str, cost: Cost) -> None:
    print(f"{name:46}{cost.wall:8.2f} s {cost.cpu:8.2f} CPU s {cost.memory:6.0f} MB", flush=True)


def start_up(_: Path) -> None:
    show("cellclassify --help, best of 10", min(measure(*COMMAND, "--help") for _ in range(10)))
    show("  peer: importing click", min(measure(sys.executable, "-c", "import click") for _ in range(10)))


def examples(scratch: Path) -> None:
    show("run example_videos", measure(*COMMAND, "run", EXAMPLES, "-o", scratch))
    show(
        "  again, other analysis settings",
        measure(*COMMAND, "run", EXAMPLES, "-o", scratch, "--model", "free"),
    )
    show("  peer: decoding with PyAV", measure(sys.executable, "-c", DECODE, EXAMPLES))


def tracks(scratch: Path) -> None:
    for times in (1, 10):
        folder, cells = scratch / str(times), 59 * times
        counts = ("--synchros", 23 * times, "--wobblers", 36 * times, "--recordings", cells)
        measure(*COMMAND, "simulate", "-o", folder, "--frames", 4000, *counts)
        show(f"run, {cells} tracks of 4,000 frames", measure_command("run", folder))
        show("  with --no-report", measure_command("run", folder, "--no-report"))
        show("  peer: reading with pandas", measure(sys.executable, "-c", READ_CSV, folder))


def videos(scratch: Path) -> None:
    made, folder = scratch / "made", scratch / "videos"
    cells = ("--synchros", 20, "--wobblers", 20, "--recordings", 20)
    measure(*COMMAND, "simulate", "-o", made, "--format", "tif", "--frames", 500, "--pixel-size", 0.4, *cells)
    folder.mkdir()
    for count in (20, 200):
        for number in range(count):
            shutil.copyfile(made / f"simulated-{number % 20 + 1}.tif", folder / f"simulated-{number}.tif")
        show(f"track, {count} videos of 2 cells, 500 frames", measure_command("track", folder))
        show("  run", measure_command("run", folder))
        show("  peer: reading with tifffile", measure(sys.executable, "-c", READ_TIFF, folder))


def beside_release(scratch: Path, release: Path, repeats: int) -> None:
    counts = ("--synchros", 23, "--wobblers", 36, "--recordings", 59)
    measure(*COMMAND, "simulate", "-o", scratch / "tracks", "--frames", 4000, *counts)
    jobs: dict[str, list[object]] = {"59 tracks of 4,000 frames": [scratch / "tracks"]}
    if WELLS.is_dir():
        jobs["chlamy-wells"] = [WELLS / "tracks", "--conditions", WELLS / "conditions.csv"]

    def run(checkout: Path, *arguments: object) -> Cost:
        with tempfile.TemporaryDirectory() as out:  # Python looks for the package in its working directory.
            return measure(*COMMAND, "run", *arguments, "-o", out, cwd=checkout)

    for checkout in (CHECKOUT, release):  # Neither may be timed while it compiles.
        compileall.compile_dir(checkout / "cellclassify", quiet=1)
        run(checkout, *(scratch / "tracks").glob("simulated-?.csv"))
    for name, arguments in jobs.items():
        turns = [[run(checkout, *arguments) for checkout in (CHECKOUT, release)] for _ in range(repeats)]
        ours, theirs = (min(costs) for costs in zip(*turns, strict=True))
        show(f"run, {name}, best of {repeats}", ours)
        show(f"  peer: {release.name}", theirs)
        print(f"  ratio: {ours.wall / theirs.wall:.2f} by the clock, {ours.cpu / theirs.cpu:.2f} by CPU time")


if __name__ == "__main__":
    studies = {"help": start_up, "examples": examples, "tracks": tracks, "videos": videos}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"Any of {', '.join(studies)}.")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="A checkout of another release.")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if given.release:
        with tempfile.TemporaryDirectory() as scratch:
            beside_release(Path(scratch), given.release.resolve(), given.repeats)
    for name in given.studies or ([] if given.release else studies):
        with tempfile.TemporaryDirectory() as scratch:
            studies[name](Path(scratch))
