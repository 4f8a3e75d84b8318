"""Classes and classifiers by the cells' motion, from tracks to labels."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit

import cellclassify
from cellclassify import Classifier, InputError, Settings
from cellclassify.cli.console import print_summary
from cellclassify.clustering import classify_cells, plan_analysis
from cellclassify.clustering.coordinates import points_for_clustering
from cellclassify.clustering.rules import fit_logistic
from cellclassify.features import analyse_cells
from cellclassify.features.scales import MOTION_FEATURES
from cellclassify.io.tables import recordings_from_frame
from cellclassify.pipeline import gather
from cellclassify.qc import Finding
from cellclassify.report import write_report
from tests.features.paths import brownian, swimmer

QUICK = Settings(model="free", report=False, workers=1)  # The paper's fit is not needed.
KINDS = {
    "rocker": {"speed": 4, "beat": 55, "amplitude": 0.05},
    "runner": {"speed": 11, "beat": 32, "amplitude": 0.04},
}


def flagellates(seed=0, n_frames=500, **counts):
    rng = np.random.default_rng(seed)
    return [
        swimmer(
            n_frames,
            500,
            noise=0.008,
            seed=rng.integers(2**31),
            **{k: v * rng.lognormal(0, 0.1) for k, v in KINDS[kind].items()},
        )
        + rng.uniform(0, 500, 2)
        for kind, count in counts.items()
        for _ in range(count)
    ]


def plain(speeds, n_frames=60, fps=20, **options):
    return [
        swimmer(n_frames, fps, speed=s, wandering=0.5, noise=0.05, seed=n, **options) + 300 * n
        for n, s in enumerate(speeds)
    ]


def noisier(tracks, noise):
    rng = np.random.default_rng(1)
    return [track + rng.normal(0, noise, track.shape) for track in tracks]


def table(tracks, fps, starts=None):
    return pd.concat(
        pd.DataFrame(
            {"track_id": n, "t [s]": (start + np.arange(len(x))) / fps, "x [um]": x[:, 0], "y [um]": x[:, 1]}
        )
        for n, (x, start) in enumerate(zip(tracks, starts or [0] * len(tracks), strict=True))
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def run(tracks, fps=500, starts=None, **settings):
        folder = tmp_path_factory.mktemp("out")
        return cellclassify.run(table(tracks, fps, starts), folder, replace(QUICK, **settings))

    return run


def analyse(tracks, fps=500, starts=None):
    """The quick way to the classes, for tests that need no results folder."""
    return analyse_cells(recordings_from_frame(table(tracks, fps, starts), QUICK), QUICK)


def classify(tracks, fps=500, starts=None):
    return classify_cells(analyse(tracks, fps, starts), QUICK)


def label(tracks, classifier, fps=500):
    settings, scales = plan_analysis(replace(QUICK, classifier=classifier))
    recordings = recordings_from_frame(table(tracks, fps), settings)
    return classify_cells(analyse_cells(recordings, settings, scales=scales), settings)


def first_tracks(analysis, count):
    tables = {name: getattr(analysis, name)[:count] for name in ("cells", "motion", "features", "kernels")}
    return replace(analysis, **tables)


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.fixture(scope="module")
def mixture(run):
    return run(flagellates(n_frames=1000, rocker=10, runner=10), names=tuple(KINDS))


@pytest.fixture(scope="module")
def trained(mixture, tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "kinds.json"
    cellclassify.train(mixture).save(path)
    return path


def test_the_verdict_says_what_parts_the_classes(mixture, capsys):
    assert mixture.cells["label"].tolist() == ["rocker"] * 10 + ["runner"] * 10
    slow, fast = (mixture.cells.groupby("cluster")[name].median() for name in ("beat_frequency", "speed"))
    expected = f"runner swims {fast[1] / fast[0]:.2g} times as fast, beats {slow[0] - slow[1]:.2g} Hz slower"
    assert expected in mixture.record.classes.verdict.replace(" and beats", ", beats")
    print_summary(mixture, [])
    assert f"runner: 10 cells; median speed {fast[1]:.3g} µm/s" in capsys.readouterr().out


def test_beats_at_the_limit_of_the_frame_rate_are_not_compared():
    analysis = analyse([track[::3] for track in flagellates(n_frames=900, rocker=12, runner=10)], 500 / 3)
    rockers = classify_cells(first_tracks(analysis, 12), QUICK)
    assert "beat" not in rockers.summary.coordinates and len(rockers.summary.classes) == 1
    both = classify_cells(analysis, QUICK)
    assert "classes_without_beat" in codes(both)
    [contrast] = both.summary.outcome.contrasts
    assert contrast.differences and not any("beat" in one.measure for one in contrast.differences)


def test_noise_makes_no_class():
    tracks = flagellates(runner=30)
    assert len(classify(tracks[:15] + noisier(tracks[15:], 0.035)).summary.classes) == 1
    tracks = plain(np.random.default_rng(0).lognormal(3, 0.2, 60))
    assert len(classify(tracks[:30] + noisier(tracks[30:], 0.3), 20).summary.classes) == 1


def test_shares_do_not_depend_on_whose_tracks_break():
    tracks = flagellates(n_frames=1000, rocker=9, runner=9)
    pieces = [track[start : start + 235] for track in tracks[:9] for start in range(0, 1000, 250)]
    results = classify(pieces + tracks[9:], starts=[*range(0, 1000, 250)] * 9 + [0] * 9)
    assert [kind.n_cells for kind in results.summary.classes] == [9, 9]
    assert results.cells["cluster"].tolist() == [0] * 36 + [1] * 9


def test_pieces_of_few_cells_are_too_few_cells():
    pieces = [
        track[start : start + 200]
        for track in flagellates(n_frames=1200, rocker=5)
        for start in range(0, 1200, 200)
    ]
    outcome = classify(pieces, starts=[*range(0, 1200, 200)] * 5).summary.outcome
    assert (outcome.kind, outcome.n_without_class, outcome.n_tracks) == ("too few cells", 5, 30)


def test_short_tracks_of_an_ordinary_film_get_classes_and_specks_do_not():
    speeds = np.repeat([15, 70], 15) * np.random.default_rng(0).lognormal(0, 0.15, 30)
    specks = [brownian(60, 20, seed=seed) for seed in range(8)]
    recordings = recordings_from_frame(table(plain(speeds, 15) + specks, 20), Settings())
    cells = classify_cells(analyse_cells(recordings, Settings()), Settings()).cells
    assert cells["label"].tolist() == ["class 0"] * 15 + ["class 1"] * 15 + [""] * 8


def test_it_is_said_when_those_left_out_are_faster():
    found = classify(plain([20] * 12) + plain([60] * 12, 6), 20)
    assert "at 3 times the speed" in found.warnings[codes(found).index("left_out_differ")]


@pytest.mark.parametrize(
    ("noise", "every", "warned"), [(0.035, 1, False), (0, 2, False), (0, 3, False), (0, 10, True)]
)
def test_a_classifier_carries_over_or_says_what_it_lacks(trained, noise, every, warned):
    tracks = [track[::every] for track in noisier(flagellates(1, 1000, rocker=5, runner=5), noise)]
    results = label(tracks, trained, 500 / every)
    assert results.cells["label"].tolist() == ["rocker"] * 5 + ["runner"] * 5
    assert ("classifier_reduced" in codes(results)) == warned


def test_a_film_far_too_slow_for_a_classifier_is_refused(trained):
    with pytest.raises(InputError, match="Film faster"):
        label(plain([5, 10], fps=2), trained, 2)


def test_a_classifier_labels_neither_specks_nor_another_kind(trained):
    stranger = swimmer(1000, 500, speed=200, beat=20, amplitude=0.3)
    assert label([brownian(1000, 500), stranger], trained).cells["status"].tolist() == [
        "immotile",
        "unlike any class",
    ]


def test_still_cells_get_the_label_that_still_cells_were_given(run, tmp_path):
    tracks = [brownian(60, 20, 0.05, seed) + 99 * seed for seed in range(12)] + plain([20] * 12)
    labels = pd.DataFrame(
        {"source": "table", "track_id": range(24), "label": ["resting"] * 12 + ["swimming"] * 12}
    )
    labels.to_csv(tmp_path / "labels.csv", index=False)
    cellclassify.train(run(tracks, 20), tmp_path / "labels.csv").save(tmp_path / "kinds.json")
    cells = run([brownian(60, 20, 0.05, 50), *plain([21])], 20, classifier=tmp_path / "kinds.json").cells
    assert (cells["label"].tolist(), cells["motile"].tolist()) == (["resting", "swimming"], [False, True])


def test_a_label_for_an_excluded_track_is_no_mistake(run, tmp_path):
    (tmp_path / "labels.csv").write_text("source,track_id,label\ntable,0,odd\ntable,1,usual\n")
    results = run(plain([20] * 3), 20, labels=tmp_path / "labels.csv")
    results = cellclassify.reclassify(results, [cellclassify.Exclude("table", 0)])
    assert "labels_unmatched" not in codes(results.record)
    assert results.cells["known_label"][1] == "usual"


def test_cells_with_no_beat_part_from_beating_ones_of_the_same_speed():
    speeds = np.random.default_rng(0).lognormal(np.log(11), 0.1, 12)
    smooth = [swimmer(500, 500, speed=speed, noise=0.008, seed=n) for n, speed in enumerate(speeds)]
    results = classify(flagellates(runner=12) + smooth)
    assert results.cells["cluster"].tolist() in ([0] * 12 + [1] * 12, [1] * 12 + [0] * 12)
    [contrast] = results.summary.outcome.contrasts
    assert "has_beat" in [difference.measure for difference in contrast.differences]


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0.0, 0.0, 1.0, -1.0, 0.3, 9.0, np.nan]), min_size=2, max_size=9),
    st.integers(1, 3),
    st.sampled_from([None, 0]),
)
def test_degenerate_tracks_each_get_a_class_or_a_reason(pattern, dimensions, stuck_msd):
    frames = []
    for n in range(10):
        steps = np.array([np.roll(pattern * (2 + 3 * n), axis) for axis in range(dimensions)]).T
        path = np.where(np.isnan(steps), np.nan, np.nancumsum(steps, axis=0) * (1 + n))
        frames.append(
            pd.DataFrame(np.vstack([np.ones((1, dimensions)), path]), columns=[*"xyz"][:dimensions]).assign(
                track_id=n
            )
        )
    tracks = pd.concat(frames).rename_axis("frame").reset_index().dropna()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cellclassify.InputWarning)
        cells = cellclassify.classify(tracks, Settings(fps=30, stuck_msd=stuck_msd))
    assert (cells["cluster"].notna() == (cells["status"] == "ok")).all()


def test_training_pairs_the_tables_by_key(mixture, trained):
    shuffled = cellclassify.Results(mixture.folder)
    vars(shuffled)["cells"] = mixture.cells.sample(frac=1, random_state=0)
    assert cellclassify.train(shuffled) == Classifier.load(trained)


@pytest.mark.parametrize(
    "damage",
    [
        lambda rule: rule["coordinates"].__setitem__(0, "colour_1"),
        lambda rule: rule["regression"]["weights"].pop(),
        lambda rule: rule["regression"]["spread"].__setitem__(0, 0),
        lambda rule: rule["regression"]["covariance"][0].pop(),
        lambda rule: rule["outline"].pop(),
    ],
)
def test_a_damaged_rule_is_refused(trained, tmp_path, damage):
    content = json.loads(trained.read_text(encoding="utf-8"))
    damage(content["motion"]["rules"][0])
    (tmp_path / "damaged.json").write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(InputError, match="is damaged"):
        Classifier.load(tmp_path / "damaged.json")


def test_the_regression_finds_the_true_odds_and_does_without_a_missing_twin():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    groups = (rng.random(20_000) < expit(2 * x)).astype(int)
    fit = fit_logistic(np.column_stack([x, x + rng.normal(0, 0.05, 20_000)]), groups, np.ones(2))
    found = fit.probabilities(np.array([[0.5, 0.5], [0.5, np.nan], [np.nan, np.nan]]))[:, 1]
    assert found == pytest.approx([expit(1), expit(1), 0.5], abs=0.02)


def test_poor_tracking_comes_first_and_no_class_is_announced(run, monkeypatch, capsys, tmp_path):
    poor, read = Finding("poor_tracking", "few cells were followed. Give --cell-size."), gather.read_source

    def read_poorly(*given, **more):
        found = read(*given, **more)
        return found._replace(
            recordings=[(replace(entry, warnings=(poor,)), one) for entry, one in found.recordings]
        )

    monkeypatch.setattr("cellclassify.pipeline.gather.read_source", read_poorly)
    results = run(plain([20] * 10), 20)
    assert results.record.classes.verdict.startswith("Unreliable: the tracking is poor")
    monkeypatch.setattr("click.echo", lambda text, **_: print(text))
    print_summary(results, [])
    said = capsys.readouterr().out
    assert said.startswith("Poor tracking") and "few cells were followed" in said
    assert not any(word in said for word in ("class", "motile", "speed"))
    write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Poor tracking" in page and "few cells were followed" in page
    assert not any(words in page for words in ("One class", "are motile", 'id="orientation"'))


def test_curving_cells_that_cross_the_field_in_turn_are_each_counted():
    rng, tracks = np.random.default_rng(0), []
    for seed in range(40):
        path = swimmer(1500, 30, speed=50, wandering=0.2, noise=0.05, seed=seed)
        path += rng.uniform(50, 250, 2) - path[750]
        outside = np.flatnonzero(((path < 0) | (path > 300)).any(axis=1))
        tracks.append(path[outside[outside < 750][-1] + 1 : outside[outside > 750][0]])
    cells = analyse(tracks, 30, rng.integers(0, 3000, 40).tolist()).cells
    assert cells["cell_id"].nunique() >= 39


def test_a_class_of_one_exact_frequency_is_doubted():
    beats = [*np.linspace(45, 62, 14), *[103] * 10]
    tracks = [
        swimmer(180, 500, speed=4, beat=beat, amplitude=0.05, noise=0.008, seed=n) + 99 * n
        for n, beat in enumerate(beats)
    ]
    warnings = [one for one in classify(tracks).warnings if one.code == "class_of_one_tone"]
    assert ["--vibration-frequencies 103" in one for one in warnings] == [True]


def test_a_classifier_says_when_it_labels_cells_far_beyond_its_training(run, trained):
    faster = [2 * track for track in flagellates(3, 1000, runner=8)]
    results = label(faster, trained)
    assert (results.cells["label"] == "runner").sum() >= 4
    [warning] = [one for one in results.warnings if one.code == "classifier_extrapolates"]
    assert "runner move far faster" in warning
    assert not run(flagellates(3, 1000, rocker=8, runner=8), classifier=trained).record.warnings


def test_one_noisy_recording_among_clean_ones_is_named(trained, tmp_path):
    for seed, noise in enumerate((0, 0, 0.1)):
        table(noisier(flagellates(seed, rocker=4, runner=4), noise), 500).to_csv(
            tmp_path / f"{seed}.csv", index=False
        )
    settings = Settings(classifier=trained, model="free", report=False, workers=1)
    warnings = cellclassify.run(sorted(tmp_path.glob("*.csv")), tmp_path / "out", settings).record.warnings
    [warning] = (one for one in warnings if one.code == "classifier_unsuited")
    assert [f"{seed}.csv" in warning for seed in range(3)] == [False, False, True]


def test_the_classes_rest_on_the_fit(monkeypatch):
    """The two kinds differ only in their beat, so a fit that finds no beat loses them."""
    tracks = [
        swimmer(400, 500, speed=8, beat=beat, amplitude=2.5 / beat, noise=0.008, seed=n) + 99 * n
        for n, beat in enumerate(np.repeat([30, 60], 10) * np.random.default_rng(0).lognormal(0, 0.05, 20))
    ]
    found = classify(tracks).summary
    assert (found.outcome.counts, found.outcome.basis.carried_by) == ((10, 10), "gle")
    broken = cellclassify.gle.ModeModel(
        (cellclassify.gle.Mode(30, 5, gain=99, intervals={"decay_time": (1, 9)}),), 0, 0.01, (0, 1)
    )
    monkeypatch.setattr(cellclassify.gle, "fit_modes", lambda *_: broken, raising=False)
    assert classify(tracks).summary.outcome.basis != found.outcome.basis


def test_the_choice_of_modes_makes_no_class():
    """The velocity lasts about one frame, so the fit gives some tracks a persistent mode and others none."""
    rng, tracks = np.random.default_rng(5), []
    for pace, memory in np.exp(0.25 * rng.normal(size=(200, 2))):
        kept = np.exp(-0.1 / memory)
        velocity = pace * lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(800, 2)), axis=0)[400:]
        tracks.append(
            velocity.cumsum(axis=0)[::10] / 10 + rng.normal(0, 0.5, (40, 2)) + rng.uniform(0, 1000, 2)
        )
    analysis = analyse(tracks, 10)
    assert 0.1 < (analysis.motion["gle_persistence_1"].abs() < 0.1).mean() < 0.9
    for features in ("motion", "gle"):
        analysis = replace(analysis, summary=replace(analysis.summary, compared_by=features))
        assert classify_cells(analysis, QUICK).cells["cluster"].nunique() == 1, features


def test_cells_that_circle_more_or_less_tightly_do_not_pile_up_in_their_curl():
    """A track's curl is the share of its squared turns that its steady curvature makes up."""
    curvature = np.random.default_rng(0).normal(0, 2, 5000)
    curl = np.r_[curvature**2 / (1 + curvature**2), 1]
    motion = pd.DataFrame(1.0, range(len(curl)), MOTION_FEATURES).assign(curl_4=curl, steps_4=20)
    *points, clipped = points_for_clustering(motion, ["curl_4"])[:, 0]
    plain, spread = (np.histogram(values, 8)[0] for values in (curl, points))
    assert plain.min() < 0.6 * min(plain[0], plain[-1])  # The curl itself has two peaks.
    peaks = np.minimum(np.maximum.accumulate(spread), np.maximum.accumulate(spread[::-1])[::-1])
    assert (spread > 0.9 * peaks).all() and np.isnan(clipped)


@pytest.mark.parametrize(("n_touched", "is_compared"), [(2, True), (6, False)])
def test_the_sway_is_not_compared_where_many_cells_have_touched_another(n_touched, is_compared):
    tracks = table(flagellates(runner=12), 500)
    [recording] = recordings_from_frame(tracks, Settings())
    rows = recording.tracks
    rows["contact"] = 1.0 * ((rows["track_id"] < n_touched) & (rows["frame"] > 450))
    found = classify_cells(analyse_cells([recording], QUICK), QUICK)
    assert ("sway" in found.summary.coordinates) == is_compared and "beat" in found.summary.coordinates
