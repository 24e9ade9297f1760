"""The outcome of an interval: its status, and the record that the results keep of it."""
