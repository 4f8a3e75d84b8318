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


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout. They are other people's, so they are not in it."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real recordings (../shared/data) are not on this machine")
    return SHARED
