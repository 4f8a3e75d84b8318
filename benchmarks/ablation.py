"""Which thresholds earn their place: each is moved by a third either way, and the benchmark is run again.

    python benchmarks/ablation.py STAGE [--minutes 5] [--seed N] [--off] [--only REGEX]

A threshold is a number with an upper-case name at the top of one of the stage's modules. Each case is run
with the unchanged code first, and every change is compared with that run. Without --seed, the cases are new.
With --off, the thresholds whose names begin with MIN_ are set to 0, and those with MAX_ to infinity.

One run for each move would take hours, so the moves are tested in groups (adaptive group testing). If a group
changes no outcome, none of its moves is taken to do so. Otherwise it is halved. A case tests only the
thresholds that it reads, and a move is retired once it has made two cases worse.

A threshold that changes nothing is a candidate for deletion, but only as far as the cases show the fault that
it guards against. Modules with compiled functions are left out, and a default argument counts as never read.
"""

import argparse
import importlib
import pkgutil
import re
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import count
from pathlib import Path
from types import FrameType, ModuleType
from typing import NamedTuple
from unittest.mock import patch

import classes_cases
import features_cases
import numpy as np
import tracking_scenes

Outcomes = dict[str, float]
"""Named scores of one case, for each of which higher is better."""

TOLERANCE = 0.05  # An outcome has changed if it differs by more than this.
MOST_RUNS = 16  # A case on a knife edge is changed by almost any move, and gets no more runs for a group.
MOST_SECONDS = 60  # Some values make a loop endless.
ENOUGH_HARM = 2  # A move that makes this many cases worse needs no further test.


class Stage(NamedTuple):
    modules: list[str]  # These are modules, or packages with all that they hold.
    outcomes: Callable[[int], Outcomes | None]  # It takes a seed, and returns None to skip that seed.


_scene = lru_cache(maxsize=1)(tracking_scenes.make_scene)


def tracking(seed: int) -> Outcomes | None:
    if not tracking_scenes.Recipe.draw(np.random.default_rng(seed)).is_feasible:
        return None
    tracks, codes = tracking_scenes.track(_scene(seed).frames)
    if (score := tracking_scenes.score(_scene(seed), tracks)) is None:
        return None
    is_honest = score.is_good != bool(codes & tracking_scenes.ADMISSIONS)
    return {"steps": score.steps, "true rows": 1 - score.false, "good": score.is_good, "honest": is_honest}


STAGES = {
    "tracking": Stage(["cellclassify.tracking"], tracking),
    "features": Stage(["cellclassify.features"], features_cases.features),
    "clustering": Stage(["cellclassify.clustering"], classes_cases.clustering),
}


class Threshold(NamedTuple):
    name: str
    value: float
    holders: tuple[ModuleType, ...]  # The module that defines it comes first, and then those that import it.

    def __str__(self) -> str:
        return f"{self.holders[0].__name__.removeprefix('cellclassify.')}.{self.name} = {self.value:g}"


class Move(NamedTuple):
    threshold: Threshold
    value: float


def find_thresholds(stage: Stage) -> Iterator[Threshold]:
    modules = list(map(importlib.import_module, stage.modules))
    for package in [module for module in modules if hasattr(module, "__path__")]:
        inside = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [importlib.import_module(found.name) for found in inside]
    loaded = [module for name, module in sys.modules.items() if name.startswith("cellclassify")]
    # Compiled code keeps its own copy of a constant, and would overrun its arrays if Python's differed.
    for module in (module for module in modules if "compiled" not in vars(module)):
        source = Path(module.__file__).read_text(encoding="utf-8")
        for name, value in vars(module).items():
            if name.isupper() and type(value) in (int, float) and _defines(source, name):
                others = [one for one in loaded if vars(one).get(name) is value and one is not module]
                importers = [
                    one for one in others if not _defines(Path(one.__file__).read_text("utf-8"), name)
                ]
                yield Threshold(name, value, (module, *importers))


def _defines(source: str, name: str) -> bool:
    return bool(re.search(rf"^(\w+, )*{name}(, \w+)* = ", source, re.MULTILINE))


def moves_of(threshold: Threshold, off: bool) -> list[Move]:
    name, value = threshold.name.lstrip("_"), threshold.value
    if off:
        return [Move(threshold, limit) for word, limit in (("MIN_", 0), ("MAX_", np.inf)) if name[:4] == word]
    # A count stays a whole number, and a share stays below 1.
    change = max(1, round(value / 3)) if isinstance(value, int) else value / 3
    change = min(change, (1 - value) / 3) if 0 < value < 1 else change
    return [Move(threshold, value - change), Move(threshold, value + change)]


def run_watched(stage: Stage, seed: int) -> tuple[Outcomes | None, set[tuple[str, str]]]:
    """Run a case unchanged, and list the (module, name) of all that the functions which ran refer to."""
    ran = {}

    def note(frame: FrameType, *_: object) -> None:
        ran[frame.f_code] = frame.f_globals.get("__name__")

    sys.settrace(note)
    threading.settrace(note)
    outcomes = stage.outcomes(seed)
    sys.settrace(None)
    threading.settrace(None)
    names = {(module, name) for code, module in ran.items() for name in code.co_names}
    # A function may also reach a threshold through its module, as in `thresholds.KNOCK`.
    reached = (vars(sys.modules[module]).get(name) for module, name in names if module in sys.modules)
    through = {
        one.__name__ for one in reached if isinstance(one, ModuleType) and "thresholds" in one.__name__
    }
    return outcomes, names | {(module, name) for module in through for _, name in names}


def _give_up(*_: object) -> None:
    raise TimeoutError


def find_effects(stage: Stage, seed: int, usual: Outcomes, moves: list[Move]) -> Iterator[tuple[Move, str]]:
    """Yield each move that the runs on this case decide on, with "same", "worse" or "better"."""
    waiting = [moves] if moves else []
    for _ in range(MOST_RUNS):
        if not waiting:
            return
        group = waiting.pop()
        with ExitStack() as patches:
            for threshold, value in group:
                for module in threshold.holders:
                    patches.enter_context(patch.object(module, threshold.name, value))
            signal.signal(signal.SIGALRM, _give_up)
            signal.alarm(MOST_SECONDS)
            patches.callback(signal.alarm, 0)
            try:
                now = stage.outcomes(seed)
                changes = [float(now[name]) - float(usual[name]) for name in usual]
            except Exception:  # A value that breaks the code is as bad as can be.
                changes = [-np.inf]
        if max(map(abs, changes)) <= TOLERANCE:
            yield from ((move, "same") for move in group)
        elif len(group) == 1:
            yield group[0], "worse" if min(changes) < -TOLERANCE else "better"
        else:
            waiting += [group[: len(group) // 2], group[len(group) // 2 :]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("--minutes", type=float, default=5, help="start no case after so many CPU minutes")
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**9)))
    parser.add_argument("--off", action="store_true", help="switch the thresholds off instead of moving them")
    parser.add_argument("--only", default="", help="a pattern that the module or the name must contain")
    arguments = parser.parse_args()
    stage, rng = STAGES[arguments.stage], np.random.default_rng(arguments.seed)
    moves = {one: moves_of(one, arguments.off) for one in find_thresholds(stage)}
    moves = {one: own for one, own in moves.items() if own and re.search(arguments.only, str(one))}
    seeds, n_cases = defaultdict(list), 0  # This lists the cases for each move and effect.

    for seed in count(arguments.seed):
        if time.process_time() > 60 * arguments.minutes:
            break
        usual, names = run_watched(stage, seed)
        if usual is None:
            continue
        n_cases += 1
        read = [one for one in moves if any((held.__name__, one.name) in names for held in one.holders)]
        # A group holds one move of each threshold. Random directions keep the moves from all pulling one way.
        groups = [[], []]
        for index in rng.permutation(len(read)):
            for move, group in zip(moves[read[index]], rng.permutation(2), strict=False):
                groups[group] += [move] * (len(seeds[move, "worse"]) < ENOUGH_HARM)
        for group in groups:
            for move, effect in find_effects(stage, seed, usual, group):
                seeds[move, effect].append(seed)

    print(f"{len(moves)} thresholds on {n_cases} cases, --seed {arguments.seed}")
    lists = {"Moving these changes some case": [], "These change nothing": [], "No case tested these": []}
    changing, idle, unread = lists.values()
    for threshold, own in moves.items():
        effects = [
            f"{move.value:.3g} is {effect} for the seeds {seeds[move, effect]}"
            for move in own
            for effect in ("worse", "better")
            if seeds[move, effect]
        ]
        tested = min(len(seeds[move, "same"]) for move in own)
        line = f"{threshold}: {'; '.join(effects) or f'tested on {tested} cases'}"
        (changing if effects else idle if tested else unread).append(line)
    for title, lines in lists.items():
        print(f"\n{title} ({len(lines)}):", *lines, sep="\n  ")


if __name__ == "__main__":
    main()
