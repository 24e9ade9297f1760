"""The ways in which the dispatch and the grid take turns, each as a state machine."""
