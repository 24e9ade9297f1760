"""The margins by which a result must pass a limit before that counts as broken.

A solver stops a little short of exactness, and so may end just beyond a limit that it aims to keep.
"""

# A branch or a unit is overloaded when it passes its limit by more than this share.
OVERLOAD_MARGIN = 1e-3
# A bus is out of its band when it passes either end by more than this.
BAND_MARGIN_PU = 1e-4
