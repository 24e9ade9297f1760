"""Joins the dispatch to a mosaik world. Only `private` touches mosaik's private attributes."""
