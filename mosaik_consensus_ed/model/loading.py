"""Users' own code, by its name."""

import importlib
import runpy
from typing import Any

from .errors import InputError


def object_named(name: str, what: str) -> Any:
    place, _, own = name.rpartition(":")
    try:
        names = (
            runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
        return names[own]
    except (OSError, ImportError, SyntaxError, KeyError, ValueError, NameError) as error:
        raise InputError(
            f"The {what} '{name}' cannot be loaded ({type(error).__name__}: {error}). "
            "Name it as FILE.py:NAME or MODULE:NAME."
        ) from None
