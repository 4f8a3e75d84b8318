from pathlib import Path

import pandas as pd
import pytest

from cellclassify import Settings, api
from cellclassify.gle import fit_kernel, smooth, vacf, velocities

EXAMPLES = Path(__file__).resolve().parents[2] / "example_videos"
KEY = ["source", "track_id"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return api.run(EXAMPLES, tmp_path_factory.mktemp("examples"), Settings(report=False))


@pytest.fixture(scope="module")
def cells(results):
    named = results.cells.assign(source=[Path(source).name for source in results.cells["source"]])
    return named.merge(pd.read_csv(EXAMPLES / "truth.csv"), how="outer", on=KEY, suffixes=("", "_true"))


def test_every_cell_is_one_whole_track_in_the_right_class(results, cells):
    assert cells["n_frames"].tolist() == [750] * 24
    assert cells.groupby(["label_true", "cluster"]).size().tolist() == [12, 12]
    assert cells["cluster"].nunique() == 2
    assert [one.code for one in results.record.warnings] == ["noise_fit_at_bound"]  # This is only a note.


def test_the_fits_are_near_those_of_the_true_paths(cells):
    for cell in cells.itertuples():
        truth = pd.read_csv((EXAMPLES / cell.source).with_suffix(".truth.csv"))
        path = truth.loc[truth["cell"] == cell.track_id, ["x_px", "y_px"]].to_numpy() * 0.3
        true = fit_kernel(vacf(velocities(smooth(path), 0.002), 101), 0.002).model
        assert (cell.b, cell.omega, cell.B) == pytest.approx((true.b, true.omega, true.B), rel=0.2)
