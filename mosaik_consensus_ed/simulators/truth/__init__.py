"""All that may see the grid's true values, which the controller must not.

A *wall* stands between the world and the controller. The settings `noise` and `model_error` act on
the world's side of it, which is this folder. So do the scorekeeper and its central reference, which
judge the dispatch by the truth. Nothing in `operation` refers to any of this, and neither does the
stand-in, the controller's copy of the grid. The *controller* is the part of the dispatch that finds
the setpoints.
"""
