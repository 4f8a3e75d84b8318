"""Classes of real cells with known labels, beside twelve usual track measures with scikit-learn.

    python benchmarks/classes_real.py [trained] [unlabelled] [--sets zoospores,immune] [--data FOLDER]

trained: each label's files are dealt into two halves, and each half is labelled by a classifier trained on
the other. The score is the balanced accuracy over tracks of ten frames or more; no label counts as wrong.
unlabelled: each label alone, which should be one class, and each pair, scored by the adjusted Rand index.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from classes_tracks import apply_to, some_rows, train_on
from replay import DATA
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score, recall_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cellclassify.clustering import classify_cells
from cellclassify.clustering.coordinates import is_of_gle, motion_coordinates
from cellclassify.features import Analysis, analyse_cells
from cellclassify.io.tables import read_table
from cellclassify.recording import Columns
from cellclassify.settings import Settings

# For each set, the labels of each task; None is all of them.
TASKS = {
    "zoospores": [None, ["C_vesicula", "Catenophlyctis", "G_variabilis"]],
    "chlamy-wells": [None, ["CC-2670", "CC-3707"]],
    "crawling": [None, ["MEF_mycras", "MEF_wt"]],
    "ecoli-pillars": [None, ["pil1-dis1", "pil3-dis1"]],
    "immune": [None],
}


def usual_measures(rows: Columns) -> list[float]:
    """Speed and its spread, straightness, turning and its spread, MSD exponent, VACF and spectral peak."""
    path = pd.Series(rows["x"] + 1j * rows["y"], rows["frame"])
    path = path.reindex(range(rows["frame"][0], rows["frame"][-1] + 1))
    step = pd.Series(np.diff(path.to_numpy()))
    length, turn = step.abs(), pd.Series(np.angle(step / step.where(step != 0).shift()))
    lags = np.arange(1, np.clip(len(step) // 3, 3, 10) + 1)
    msd = pd.Series(
        [np.nanmean(np.abs(path.to_numpy()[k:] - path.to_numpy()[:-k]) ** 2) for k in lags], lags
    ).dropna()
    swing = (step - step.mean()).fillna(0).to_numpy()
    power = sum(np.abs(np.fft.rfft(part)[1:]) ** 2 for part in (swing.real, swing.imag))
    vacf = [
        pd.Series(np.real(step * np.conj(step.shift(k)))).mean() / (length**2).mean() for k in (1, 2, 4, 8)
    ]
    return [
        *np.log([length.mean() + 1e-9, length.std() + 1e-9, (1 + power.argmax()) / len(step)]),
        abs(path.iloc[-1] - path.iloc[0]) / length.sum(),
        turn.abs().mean(),
        turn.std(),
        np.polyfit(np.log(msd.index), np.log(msd + 1e-9), 1)[0] if len(msd) > 1 else np.nan,
        *vacf,
        power.max() / power.sum(),
    ]


def load(folder: Path) -> tuple[Analysis, pd.DataFrame]:
    """The analysis of the tracks of ten frames or more, with their `truth`, and their usual measures."""
    labels = pd.read_csv(folder / "labels.csv", index_col="source")["label"]
    recordings = [
        replace(each, source=name)
        for name in labels.index
        for each in read_table(folder / "tracks" / name, Settings())
    ]
    analysis = analyse_cells(recordings, Settings())
    analysis.cells["truth"] = analysis.cells["source"].map(labels)
    with warnings.catch_warnings(action="ignore"):  # of empty means, in tracks that are mostly gaps
        usual = [
            usual_measures(rows) for each in recordings for _, rows in each.cells() if len(rows["x"]) >= 10
        ]
    return some_rows(analysis, analysis.cells["n_frames"] >= 10), pd.DataFrame(usual)


def trained(name: str, analysis: Analysis, usual: pd.DataFrame) -> list[pd.Series]:
    truth = analysis.cells["truth"]
    half = analysis.cells.groupby("truth")["source"].transform(lambda own: pd.factorize(own)[0] % 2)
    own = motion_coordinates(analysis.motion).dropna(axis=1, how="all")
    is_kernel = own.columns.map(is_of_gle).to_numpy(bool)
    regression = LogisticRegression(class_weight="balanced", max_iter=1000)
    peers = {
        "logistic": (usual, regression),
        "forest": (usual, RandomForestClassifier(300, class_weight="balanced", random_state=0)),
        # What the kernel adds: the same regression on our own coordinates.
        "all ours": (own, regression),
        "kernel alone": (own.loc[:, is_kernel], regression),
        "no kernel": (own.loc[:, ~is_kernel], regression),
    }
    scores = []
    for labels in TASKS[name]:
        chosen = truth.isin(labels or truth.unique())
        found = pd.DataFrame("", truth.index[chosen], ["cellclassify", *peers])
        for known, new in (
            (chosen & (half == 0), chosen & (half == 1)),
            (chosen & (half == 1), chosen & (half == 0)),
        ):
            classifier = train_on(some_rows(analysis, known), truth[known])
            found.loc[new[chosen], "cellclassify"] = (
                apply_to(classifier, some_rows(analysis, new)).cells["label"].to_numpy()
            )
            for peer, (table, model) in peers.items():
                fitted = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), model).fit(
                    table[known], truth[known]
                )
                found.loc[new[chosen], peer] = fitted.predict(table[new])
        score = found.apply(
            lambda given, kinds=truth[chosen]: recall_score(
                kinds, given, labels=kinds.unique(), average="macro"
            )
        )
        score["no label"] = (found["cellclassify"] == "").mean()
        scores.append(score.rename(f"{name}: {', '.join(labels or ['all'])}"))
    return scores


def unlabelled(name: str, analysis: Analysis) -> None:
    kinds = sorted(analysis.cells["truth"].unique())
    for labels in [*combinations(kinds, 1), *combinations(kinds, 2)]:
        found = classify_cells(some_rows(analysis, analysis.cells["truth"].isin(labels)), Settings())
        index = adjusted_rand_score(found.cells["truth"], found.cells["label"])
        counts = [kind.n_cells for kind in found.summary.classes]
        missed = ", a near miss" * bool(found.summary.outcome.near_miss)
        missed += ", without the beat" * any(one.code == "classes_without_beat" for one in found.warnings)
        print(
            f"{name}: {' + '.join(labels):34} {counts}{f', index {index:.2f}' * (len(labels) - 1)}{missed}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["trained", "unlabelled"])
    parser.add_argument("--sets", default=",".join(TASKS))
    parser.add_argument("--data", type=Path, default=DATA, help="a folder that holds labelled/")
    options = parser.parse_args()
    scores = []
    for name in options.sets.split(","):
        analysis, usual = load(options.data / "labelled" / name)
        if "trained" in options.studies:
            scores += trained(name, analysis, usual)
        if "unlabelled" in options.studies:
            unlabelled(name, analysis)
    if scores:
        table = pd.DataFrame(scores)
        print(pd.concat([table, table.mean().to_frame("mean").T]).round(3).to_string())


if __name__ == "__main__":
    main()
