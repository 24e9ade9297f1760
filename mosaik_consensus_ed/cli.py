"""`consensus-ed`. It reads its arguments before it loads the libraries, which takes seconds."""

import gc
import sys
from collections.abc import Sequence

from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    # All that the libraries make as they load stays, so looking for garbage in it only costs time.
    is_first = gc.isenabled() and f"{__package__}.commands" not in sys.modules
    try:
        if is_first:
            gc.disable()
        from .commands import execute
    except KeyboardInterrupt:
        return 1
    finally:
        if is_first:
            gc.freeze()
            gc.enable()
    return execute(arguments)
