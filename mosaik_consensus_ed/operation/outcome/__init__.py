"""The outcome of an interval: its status, and its record for the results."""
