"""From a scenario, through a mosaik world, to a result folder."""
