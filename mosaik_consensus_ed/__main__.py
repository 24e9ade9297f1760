"""Lets `python -m mosaik_consensus_ed` do the same as the command `consensus-ed`."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
