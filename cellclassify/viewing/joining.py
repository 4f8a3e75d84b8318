"""Which tracks could be the same cell as a given one."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Partner(NamedTuple):
    """A track that could continue another."""

    track_id: int
    frames: int  # from the given track's nearest row to this one's; negative if this one comes first
    distance: float  # between those rows, in the unit of the paths


def find_partners(paths: pd.DataFrame, track_id: int) -> list[Partner]:
    """The tracks that share no frame with this one, nearest first. `paths` is sorted by track and frame."""
    own = paths[paths["track_id"] == track_id]
    rivals = paths.loc[paths["frame"].isin(own["frame"]), "track_id"]
    others = paths[~paths["track_id"].isin(rivals)].sort_values("frame")
    pairs = pd.merge_asof(
        others, own.assign(own_frame=own["frame"]), on="frame", direction="nearest", suffixes=("", "_own")
    )
    pairs["frames"] = pairs["frame"] - pairs["own_frame"]
    pairs["distance"] = np.hypot(pairs["x"] - pairs["x_own"], pairs["y"] - pairs["y_own"])
    closest = pairs.sort_values("frames", key=abs).drop_duplicates("track_id").sort_values("distance")
    return [Partner(*row) for row in closest[list(Partner._fields)].itertuples(index=False)]
