"""Detection finds the objects in single frames, and measures each as an ellipse.

`background` estimates the scene without its cells. `detector` subtracts that and thresholds the rest,
`watershed` splits cells that touch, and `outline` measures the result. `masks` reads label images instead.
`timestamp_mask` hides a burnt-in clock, and `candidates` tries detectors. `selection` chooses among them,
with the evidence from `kinds` and `bodies`.
"""
