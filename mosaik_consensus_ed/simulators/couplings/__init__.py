"""The ways in which the dispatch and the grid take turns, each as a state machine.

- `ahead`: the dispatch settles against its own copy of the grid, and the grid then steps once.
- `loop`: the dispatch and the grid answer each other until the interval has settled.
- `stepped`: the dispatch reads the meters once, and its setpoints hold in the next interval.

`base` has what all three share, and `settling` what `ahead` and `loop` share. Those two compare the
real grid with their plan, by `departures` and `audit`.
"""
