"""Whatever is done to a results folder, in whatever order, its measured tracks stay as they were."""

import random
import shutil

import numpy as np
import pandas as pd

import cellclassify
from cellclassify import Cut, Exclude, Join, NameClasses, Results, Settings
from tests.inputs import write_dividing_cells, write_video

QUICK = Settings(report=False, model="free", workers=1, b_thresholds=(500, 500))
EDITS = ["exclude", "cut", "cut", "join", "join", "name", "undo"]
UPHEAVALS = ["run_on_inputs", "run_on_results", "carry_on_in_a_new_folder", "lose_the_cache", "move", "copy"]


def test_any_sequence_leaves_the_measured_tracks_intact(tmp_path):
    project = Project(tmp_path, rng := random.Random(0))
    steps = [*EDITS, *UPHEAVALS]
    rng.shuffle(steps)
    for step in steps:
        getattr(project, step)()
        project.check()
    undone = cellclassify.reclassify(project.out, [])
    pd.testing.assert_frame_equal(by_file(undone.tracks), project.measured, check_exact=True)


class Project:
    """A video and a table with a lineage. Each row's expected id and mark are kept by other means."""

    def __init__(self, root, rng):
        self.place, self.rng = root / "0", rng
        write_video(self.place / "in" / "film.tif")
        write_dividing_cells(self.place / "in" / "lineage.csv")
        self.measured = by_file(cellclassify.run(self.place / "in", self.out, QUICK).tracks)
        highest_ids = self.measured.groupby("source").track_id.max().to_dict()
        self.states = [(self.measured.assign(excluded=False), highest_ids)]  # one more for each edit

    @property
    def out(self):
        return self.place / "out"

    def tracks(self):
        """In random order, each track that can be edited: a table to change, its rows, file and key."""
        table = self.states[-1][0].copy()
        sources = {one.source.rpartition("/")[2]: one.source for one in Results(self.out).record.inputs}
        keys = list(table[~table.excluded].groupby(["source", "track_id"]).groups)
        for file, track_id in self.rng.sample(keys, len(keys)):
            yield (
                table,
                (table.source == file) & (table.track_id == track_id),
                file,
                (sources[file], track_id),
            )

    def apply(self, edit, table, highest_ids=()):
        cellclassify.reclassify(self.out, [*Results(self.out).edits, edit])
        self.states.append((table, self.states[-1][1] | dict(highest_ids)))

    def exclude(self):
        table, rows, _, key = next(self.tracks())
        self.apply(Exclude(*key), table.assign(excluded=table.excluded | rows))

    def cut(self):
        table, rows, file, key = next(track for track in self.tracks() if track[1].sum() > 1)
        frame, new_id = self.rng.choice(sorted(table.frame[rows])[1:]), self.states[-1][1][file] + 1
        table.loc[rows & (table.frame >= frame), "track_id"] = new_id
        self.apply(Cut(*key, frame), table, {file: new_id})

    def join(self):
        for table, rows, file, key in self.tracks():
            own = table[table.source == file]
            barred = own.track_id[own.frame.isin(table.frame[rows]) | own.excluded]
            if others := sorted(set(own.track_id) - set(barred)):
                other = self.rng.choice(others)
                table.loc[(table.source == file) & (table.track_id == other), "track_id"] = key[1]
                self.apply(Join(*key, other), table)
                return

    def name(self):
        self.apply(NameClasses(("a", "b")), self.states[-1][0])

    def undo(self):
        del self.states[max(1, len(self.states) - self.rng.randint(1, 2)) :]
        cellclassify.reclassify(self.out, Results(self.out).edits[: len(self.states) - 1])

    def run_on_inputs(self):
        cellclassify.run(self.place / "in", self.out, QUICK)

    def run_on_results(self):
        cellclassify.run(self.out, self.out, QUICK)

    def carry_on_in_a_new_folder(self):
        new = cellclassify.run(self.out, self.place / "new", QUICK).folder
        shutil.rmtree(self.out)
        new.rename(self.out)

    def lose_the_cache(self):
        shutil.rmtree(self.out / ".cellclassify", ignore_errors=True)

    def move(self):
        self.place = self.place.rename(self.place.with_name(f"{self.place.name}m"))

    def copy(self):
        video = self.place / "in" / "film.tif"
        self.place = shutil.copytree(self.place, self.place.with_name(f"{self.place.name}c"))
        write_video(video, seed=9)  # the old place is used for the next recording

    def check(self):
        results, expected = Results(self.out), self.states[-1][0]
        shown = by_file(results.tracks)
        shown = shown.reindex(columns=[*self.measured, "measured_track_id", "excluded_by_user"])
        beneath = shown.assign(track_id=shown.measured_track_id.fillna(shown.track_id))
        order = beneath.sort_values(["source", "track_id", "frame"]).index
        shown, beneath = (table.loc[order].reset_index(drop=True) for table in (shown, beneath))
        beneath.loc[beneath.source == "film.tif", "original_track_id"] = np.nan  # a video has no lineage
        pd.testing.assert_frame_equal(
            beneath[self.measured.columns], self.measured, check_exact=True, check_dtype=False
        )
        assert shown.track_id.tolist() == expected.track_id.tolist()
        assert (shown.excluded_by_user == 1).tolist() == expected.excluded.tolist()
        assert len(results.edits) == len(self.states) - 1
        assert results.find_video(results.record.inputs[0].source) == self.place / "in" / "film.tif"


def by_file(tracks):
    return tracks.assign(source=tracks.source.str.rpartition("/")[2])
