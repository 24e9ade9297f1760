"""Tables, grids and profiles, to the model."""
