"""Which findings are shown, and in which order."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.qc import Finding, Severity, about
from cellclassify.qc.catalogue import catalogue
from cellclassify.qc.ranking import Message, parse, rank_findings

SOURCES = [f"/data/{number}.tif" for number in range(5)]


def rank(warnings, is_poor=False, compared_by="motion"):
    record = SimpleNamespace(
        warnings=warnings,
        inputs=[SimpleNamespace(source=source, n_tracks=1, warnings=warnings) for source in SOURCES],
        failures=(),
        classes=SimpleNamespace(poor_tracking=is_poor),
        analysis=SimpleNamespace(compared_by=compared_by, motility=None),
    )
    return rank_findings(record)


def found(code, source=0, text=""):
    return about(SOURCES[source], Finding(code, text or f"has the fault {code}. Mend it."))


def codes(notices):
    return [notice.code for notice in notices]


@given(st.sets(st.tuples(st.sampled_from([*catalogue(), "", "of_a_later_release"]), st.integers(0, 4))))
def test_three_at_most_are_shown_and_none_is_lost(pairs):
    ranking = rank([found(code, source) for code, source in sorted(pairs)])
    notices = ranking.shown + ranking.folded
    assert sum(len(notice.messages) for notice in notices) == len(pairs)
    assert sorted(codes(notices)) == sorted({code for code, _ in pairs})
    severities = [notice.severity for notice in notices]
    assert severities == sorted(severities, reverse=True)
    assert len(ranking.shown) == min(3, len(severities) - severities.count(Severity.NOTE))


def test_a_fault_of_many_recordings_outranks_that_of_one():
    ranking = rank(
        [found("interlaced"), *(found("dropped_frames", n) for n in range(4)), found("playback_rate")]
    )
    assert codes(ranking.shown) == ["playback_rate", "dropped_frames", "interlaced"]
    assert [message.subject for message in ranking.shown[1].messages] == ["0.tif", "1.tif", "2.tif", "3.tif"]


def test_two_findings_on_one_file_stay_apart_and_crowd_out_no_other():
    units = [found("unit_assumed", 0, f"{what} were assumed. Say so.") for what in ("seconds", "pixels")]
    assert codes(rank([*units, found("interlaced")]).shown) == ["unit_assumed", "interlaced", "unit_assumed"]


def test_warnings_without_a_code_are_merged_by_their_wording():
    ranking = rank(
        [f"{source}: {n} frames were dropped. Go slow." for n, source in enumerate(SOURCES)] + ["Odd."]
    )
    assert sorted(len(notice.messages) for notice in ranking.shown) == [1, 5]


def test_a_warning_is_a_note_where_the_answer_does_not_rest_on_its_subject():
    assert not rank([found("poor_fit")]).shown
    assert codes(rank([found("poor_fit")], compared_by="paper").shown) == ["poor_fit"]
    warnings = [found("playback_rate"), found("class_of_one_tone"), found("poor_tracking")]
    assert codes(rank(warnings, is_poor=True).shown) == ["poor_tracking", "playback_rate"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "/data/a: b.tif: has 2.5 fps. It is slow. Use --fps.",
            ("a: b.tif", "has 2.5 fps. It is slow.", "Use --fps."),
        ),
        (r"C:\data\c.tif: is dark. Add light.", ("c.tif", "is dark.", "Add light.")),
        ("--names: was not used.", ("--names", "was not used.", "")),
        ("A worker died", ("", "A worker died", "")),
    ],
)
def test_a_message_is_split_into_file_cause_and_remedy(text, message):
    assert parse(text, {"/data/a: b.tif": "a: b.tif", "C:/data/c.tif": "c.tif"}) == Message(*message)
