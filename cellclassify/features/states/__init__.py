"""The states between which single cells change, such as running and tumbling.

`signals` reads each track's speed, turning and beat from moment to moment. `markov` is the hidden Markov
model of those signals that all cells share, and `selection` tests how many states it has. `segments` takes a
run's tracks through these steps, and `description` names and measures the states that were found.
"""
