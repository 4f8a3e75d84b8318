"""Simulated trajectories and videos, for testing the analysis against a known truth.

There are two independent models of motion. `langevin` solves the generalized Langevin equation exactly, and
`swimmers` is a mechanical model of a cell with two flagella. `scene` draws simulated cells as a video, and
`dataset` writes the tracks or videos to files.
"""

from cellclassify.simulate.langevin import simulate_gle
from cellclassify.simulate.scene import Scene, arrange_scene
from cellclassify.simulate.swimmers import SYNCHRO, WOBBLER, Population, Swimmer, simulate_swimmers

__all__ = [
    "SYNCHRO",
    "WOBBLER",
    "Population",
    "Scene",
    "Swimmer",
    "arrange_scene",
    "simulate_gle",
    "simulate_swimmers",
]
