"""Real wells of wild-type and mutant Chlamydomonas."""

from dataclasses import replace

import pandas as pd

import cellclassify
from tests.stats.experiment import QUIET


def test_both_mutants_are_slower_and_halves_of_the_wild_type_are_not(shared, tmp_path):
    folder = shared / "data" / "labelled" / "chlamy-wells"
    table = pd.read_csv(folder / "conditions.csv")
    sources = []
    for name in table.source:  # a part of each well is enough, and quicker
        tracks = pd.read_csv(folder / "tracks" / name)
        sources.append(cellclassify.Source(tracks[tracks.track_id.isin(tracks.track_id.unique()[:10])], name))
    results = cellclassify.run(sources, tmp_path, replace(QUIET, model="free"))  # No kernel is fitted.
    results = cellclassify.compare(results, table, control="CC-125")
    speeds = results.effects.query("measure == 'speed'")
    assert speeds.n_replicates.tolist() == [6, 8]
    assert (speeds.effect_high < 0.7).all() and (speeds.p_adjusted < 0.01).all()

    wells = table.query("condition == 'CC-125'").source
    halves = cellclassify.compare(results, {well: "ab"[n % 2] for n, well in enumerate(wells)})
    assert halves.record.conditions.headline == "No clear difference from a"
