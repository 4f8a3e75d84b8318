"""Simulated trajectories and videos, whose truth is known.

There are two independent models of motion. `langevin` solves the generalized Langevin equation exactly, and
`swimmers` is a mechanical model of a cell with two flagella. `scene` films swimmers in a field of view,
and `dataset` writes them to files.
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
