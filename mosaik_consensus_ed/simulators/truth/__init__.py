"""The world's side of the wall. Nothing in `operation` and no stand-in refers to any of it."""
