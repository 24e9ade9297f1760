"""The distributed algorithms, each from one agent's view."""
