"""The user's corrections: excluding, cutting and joining tracks, and setting or naming classes.

Edits never change the measured tracks. They are a list that is applied on top of them, and this is how an
edit survives a rerun:

1. The viewer or a script makes an edit, which is a small value defined in `kinds.py`.
2. The run stores the whole list in edits.json, with a digest of the measured tracks of each edited recording.
3. A later run into that folder, or from it, reads the list again. The digests tell it which recording each
   edit belongs to, even under a new name. If those tracks have changed, the run stops with an error instead
   of editing other cells. `history.py` does steps 2 and 3.
4. `tracks.py` replays the list on the measured tracks before anything is analysed.
5. `cells.py` lays the classes that were set by hand over those that the run has found.
"""
