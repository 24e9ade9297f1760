"""The entry point of the command `consensus-ed`.

Loading pandapower and mosaik takes seconds. So the arguments are read first, by `arguments.py`, and
the help or a typing error is answered at once. Only then is `commands.py` loaded, to do the work.
"""

import gc
import sys
from collections.abc import Sequence

from .arguments import parser

# The same as `commands.FAILED`. It is needed when the import of `commands` is interrupted.
_INTERRUPTED_EXIT_STATUS = 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` or the process's arguments give, and return its exit status."""
    arguments = parser().parse_args(argv)
    # The objects that the libraries make as they load live until the process ends. So the garbage
    # collector is paused during the import, and `gc.freeze` keeps it from searching them later.
    is_loaded = f"{__package__}.commands" in sys.modules
    pauses_collector = gc.isenabled() and not is_loaded
    try:
        if pauses_collector:
            gc.disable()
        from .commands import execute
    except KeyboardInterrupt:
        return _INTERRUPTED_EXIT_STATUS
    finally:
        if pauses_collector:
            gc.freeze()
            gc.enable()
    return execute(arguments)
