"""Building blocks of algorithms, each from one agent's view."""
