import shutil

from cellclassify.colours import class_colour, state_colour
from tests.switching import FPS, tumblers
from tests.viewer.test_window import track_colours


def test_tracks_are_coloured_by_state_and_their_changes_are_visited(user, kinds, tmp_path_factory, tmp_path):
    from qtpy.QtCore import Qt

    user.drop(kinds)  # Its frames are far from those of the next table, and the time slider must follow.
    results, _ = tumblers(tmp_path_factory.getbasetemp())
    user.drop(shutil.copytree(results.folder, tmp_path / "results"))
    canvas = user.session.canvas
    user.toggle_mark("Colour by state")
    assert {colour for _, colour in track_colours(user)} == {state_colour(0), state_colour(1)}

    own = results.segments.query("track_id == 0")
    frames = (own["t_start"] * FPS).round().tolist()[1:]
    for frame, state in zip(frames, own["state"][1:], strict=True):
        user.press("Next state")
        marks = canvas.overlay.marks(canvas.frame)
        assert (user.session.selection[-1].track_id, canvas.frame) == (0, frame)
        assert (marks.labels[0], marks.colours[0]) == (f"0: {state}", state_colour(state == "tumble"))
    user.key("t")
    assert user.session.selection[-1].track_id == 1
    user.key("t", Qt.KeyboardModifier.ShiftModifier)
    assert (user.session.selection[-1].track_id, canvas.frame) == (0, frames[-1])

    user.toggle_mark("Colour by state")
    assert {colour for _, colour in track_colours(user)} == {class_colour(0)}


def test_steady_cells_have_no_changes_to_visit(user, kinds):
    user.drop(kinds)
    assert not user.button("Next state").isEnabled()
