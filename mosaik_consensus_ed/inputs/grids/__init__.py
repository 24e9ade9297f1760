"""pandapower, MATPOWER and SimBench grids, turned into the model."""
