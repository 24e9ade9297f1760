"""The methods that a test of every method runs."""

from mosaik_consensus_ed.settings import METHODS

DISPATCHING_METHODS = [method for method in METHODS if method != "none"]
