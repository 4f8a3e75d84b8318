"""The whole pipeline on real recordings, and on videos replayed from them."""

import numpy as np
import pandas as pd

import cellclassify
from benchmarks.replay import Replay
from cellclassify import Settings
from cellclassify.simulate import WOBBLER, Swimmer, arrange_scene, simulate_swimmers

QUICK = Settings(report=False, workers=1)


def test_the_real_synchros_match_a_separate_implementation(shared, tmp_path):
    """A few files show that the pipeline reads them rightly. tests/features fits and clusters all 23."""
    reference = pd.read_csv(shared / "data" / "reference" / "synchros-direct-fit.csv")[::11]
    files = [shared / "data" / "synchros" / f"{cell}.txt" for cell in reference.cell]
    cells = cellclassify.run(files, tmp_path, QUICK).cells
    assert cells.source.str.extract(r"(S\d+)\.txt$")[0].tolist() == reference.cell.tolist()
    parameters = ["a", "b", "tau", "omega", "B"]
    np.testing.assert_allclose(cells[parameters], reference[parameters], rtol=0.01)


def test_replayed_synchros_and_simulated_wobblers_get_the_right_labels(shared, tmp_path):
    """Both kinds wear the same photograph, so nothing but their motion can tell them apart."""
    frames, pixel_size = 500, 0.5
    files = sorted((shared / "data" / "synchros").iterdir())[:10]
    kinds = {
        "synchro": [Swimmer.on_path(np.loadtxt(f, skiprows=1, max_rows=frames)[:, 1:3], 500) for f in files],
        "wobbler": simulate_swimmers(WOBBLER, 10, n_frames=frames),
    }
    for kind, swimmers in kinds.items():
        scene = arrange_scene(swimmers, pixel_size=pixel_size)
        paths = np.array([cell.centre @ [1, 1j] / pixel_size for cell in scene.swimmers])
        Replay(paths, scene.size, pixel_size).save(tmp_path / f"{kind}.tif")
    cells = cellclassify.run(tmp_path, tmp_path / "out", QUICK).cells
    for video in tmp_path.glob("*.tif"):
        video.unlink()  # They are large, and pytest keeps its last three runs.
    assert cells.n_frames.tolist() == [frames] * 20
    assert cells.cluster.tolist() in ([0] * 10 + [1] * 10, [1] * 10 + [0] * 10)
