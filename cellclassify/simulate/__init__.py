"""Trajectories and videos with known truth."""

from cellclassify.simulate.langevin import simulate_gle
from cellclassify.simulate.populations import SYNCHRO, WOBBLER, Population
from cellclassify.simulate.scene import Scene, arrange_scene
from cellclassify.simulate.swimmers import Swimmer, simulate_swimmers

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
