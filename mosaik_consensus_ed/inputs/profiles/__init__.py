"""Time series files, turned into checked series."""
