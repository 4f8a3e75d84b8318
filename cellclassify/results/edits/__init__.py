"""The user's corrections: excluding, cutting and joining tracks, and setting or naming classes.

Edits never change the measured tracks. They are kept in a list, which every run applies to those tracks
afresh. An edit survives a rerun as follows:

1. The viewer or a script makes an edit, which is a small object defined in `kinds.py`.
2. The run stores the whole list in edits.json, in its results folder. For each edited recording it also
   stores a digest, which is a SHA-256 hash of the measured tracks. (This is not the recording's fingerprint,
   which is a hash of the input file. The same video gives other tracks under other settings.)
3. A later run reads edits.json if it writes to the same results folder, or takes that results folder as an
   input. It uses the digests to find the recording that each edit belongs to, even if the recording has been
   renamed. If the measured tracks have changed, the run stops with an error, because the edits could
   otherwise hit the wrong cells. `history.py` does steps 2 and 3.
4. `tracks.py` replays the list on the measured tracks before anything is analysed.
5. `cells.py` replaces the automatic classes by any that the user assigned.
"""
