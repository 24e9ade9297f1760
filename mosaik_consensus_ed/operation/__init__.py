"""A dispatch through time: meters, events, intervals and their verdicts. No mosaik here."""
