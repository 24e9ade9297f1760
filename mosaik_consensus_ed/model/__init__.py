"""Costs, units, topology and measurements, as plain data."""
