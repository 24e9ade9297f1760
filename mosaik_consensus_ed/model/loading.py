"""Users' own code, by its name."""

import ast
import contextlib
import importlib
import importlib.util
import sys
import zlib
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, clipped

# What has been imported from beside a user's file.
_theirs: set[str] = set()


def _lies_in(module: ModuleType | None, folder: Path) -> bool:
    """As a module or a package at its top."""
    file, top = getattr(module, "__file__", None), getattr(module, "__name__", "").partition(".")[0]
    return bool(file) and (folder / top) in (
        Path(str(file)).with_suffix(""),
        *Path(str(file)).parents,
    )


def _module_at(path: Path) -> ModuleType:
    """Read anew, with its siblings, as a second study may follow an edit."""
    source, folder = path.read_bytes(), path.parent
    for name in _theirs:
        sys.modules.pop(name, None)
    _theirs.clear()
    importlib.invalidate_caches()
    # numba's cache finds a module again by its name, which must not be another's.
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"_own_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    before, module = set(sys.modules), importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    sys.path.insert(0, str(folder))
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # it misses quick edits
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(folder))
        sys.path += [str(folder)] * (str(folder) not in sys.path)  # for imports within functions
        _theirs.update(n for n in sys.modules.keys() - before if _lies_in(sys.modules[n], folder))
        _theirs.add(name)
    return module


def object_named(name: str, what: str) -> Any:
    place, _, own = name.rpartition(":")
    try:
        is_file = place.endswith(".py")
        return vars(
            _module_at(Path(place).absolute()) if is_file else importlib.import_module(place)
        )[own]
    except (OSError, ImportError, SyntaxError, KeyError, ValueError, NameError) as error:
        raise InputError(
            f"The {what} '{name}' cannot be loaded ({type(error).__name__}: {clipped(error)}). "
            "Name it as FILE.py:NAME or MODULE:NAME."
        ) from None


def siblings_of(path: Path) -> list[Path]:
    """The files in its folder that it imports, also by way of others."""
    found = [path]
    for file in found:
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            for node in ast.walk(ast.parse(file.read_bytes())):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
                for top in (path.parent / name.partition(".")[0] for name in filter(None, names)):
                    files = [top.with_suffix(".py")]
                    files += sorted(top.rglob("*.py")) if (top / "__init__.py").exists() else []
                    found += [own for own in files if own.is_file() and own not in found]
    return found[1:]
