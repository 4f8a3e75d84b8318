"""CPU time of the books that a run keeps: writing tracks.csv beside pandas, and fingerprints beside SHA-256.

python benchmarks/results_speed.py
"""

import hashlib
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cellclassify.io.fingerprint import fingerprint_files
from cellclassify.recording import TRACK_COLUMNS
from cellclassify.results.csv_writer import open_csv

N_CELLS, N_FRAMES = 100, 3000
VIDEO_BYTES = 2**29
REPEATS = 3


def best_cpu(work: Callable[[], object]) -> float:
    """The least of a few tries, in seconds."""
    costs = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        costs.append(time.process_time() - start)
    return min(costs)


def main(folder: Path) -> None:
    rng, rows = np.random.default_rng(0), np.arange(N_CELLS * N_FRAMES)
    tracks = {name: 500 * rng.random(len(rows)) for name in TRACK_COLUMNS}
    tracks |= {"track_id": rows // N_FRAMES, "frame": rows % N_FRAMES, "t": rows % N_FRAMES / 500}
    table = {"source": "/data/2026-03-02/well1.tif", **tracks, "length_unit": "um"}
    video = folder / "video"
    video.write_bytes(rng.bytes(VIDEO_BYTES))

    def write() -> None:
        with open_csv(folder / "ours.csv") as writer:
            writer.append(table)

    def hash_whole() -> None:
        with video.open("rb") as file:
            hashlib.file_digest(file, "sha256")

    peer = best_cpu(lambda: pd.DataFrame(table).to_csv(folder / "peer.csv", index=False))
    print(f"{len(rows):,} rows of tracks.csv: {best_cpu(write):.2f} s (pandas {peer:.2f} s)")
    ours = best_cpu(lambda: fingerprint_files([video]))
    print(
        f"Fingerprint of {VIDEO_BYTES >> 20} MiB: {ours:.3f} s (hashing it all {best_cpu(hash_whole):.2f} s)"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
