"""The mosaik simulators, and the function that wires them into a world."""
