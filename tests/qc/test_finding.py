import pickle

from cellclassify.qc import Finding, about, code_of


def test_a_notice_keeps_its_code_when_named_and_sent_to_a_worker():
    sent = pickle.loads(pickle.dumps(about("a.tif", Finding("stage_jump", "the stage moved."))))
    assert sent == "a.tif: the stage moved."
    assert code_of(sent) == "stage_jump"
    assert code_of("plain text") == ""
