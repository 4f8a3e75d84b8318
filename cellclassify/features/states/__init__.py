"""The states between which single cells switch, such as running and tumbling.

- `signals` measures each track's speed, turning and beat from moment to moment.
- `markov` is a hidden Markov model of those signals, which all cells share.
- `selection` decides how many states that model has.
- `segments` applies these steps to the tracks of a run, and cuts each track where its state changes.
- `description` names and measures the states that were found.
"""
