import compileall
import gc
import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

# The tests already run in one process for each core, and further threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # The command does the same, since frequent collections are costly.
# Processes that the tests start must run this checkout too. An installed copy would compile its loops again.
CHECKOUT = Path(__file__).resolve().parents[1]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")]))

# Failures are not shrunk, because with a fit in each example that can take longer than the whole suite.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

SHARED = CHECKOUT.parent / "shared"

# In parallel, the tests start in this order. The rest are quick, and keep all cores busy to the end. The
# first two files need different compiled loops, so that after an install two cores share the compiling.
FIRST = ["tracking/test_pipeline", "features/test_analyse", "test_manual", "viewer", "report", "pipeline"]
FIRST += ["clustering", "features", "stats", "tracking", "results", "cli", "formats", "overlay"]


def pytest_configure(config):
    # Where Python is told to write no bytecode, each process that the tests start would compile the source
    # anew.
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(CHECKOUT / "cellclassify", quiet=2)
    config.option.loadscopereorder = False  # xdist would otherwise order the files by their number of tests.


def pytest_collection_modifyitems(config, items):
    def rank(item):
        return next(
            (n for n, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST)
        )

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout. They are other people's, so they are not in it."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real recordings (../shared/data) are not on this machine")
    return SHARED
