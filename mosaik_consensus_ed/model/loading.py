"""Loads a user's own method or channel, which a setting names as FILE.py:NAME or MODULE:NAME.

A *method* finds the setpoints, and a *channel* models the links that carry the agents' messages. A
file may import its *siblings*: the modules and packages in its own folder. A file and its siblings
are read anew each time, since a second study in one process may follow an edit.
"""

import ast
import contextlib
import importlib
import importlib.util
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, clipped

# The names in `sys.modules` of the user's file that was loaded last, and of its siblings.
_user_module_names: set[str] = set()


def object_named(name: str, what: str) -> Any:
    """Load the class or function that FILE.py:NAME or MODULE:NAME names.

    `what` says in an error what the object is for, such as "method".
    """
    location, _, object_name = name.rpartition(":")
    try:
        if location.endswith(".py"):
            module = _load_file(Path(location).absolute())
        else:
            module = importlib.import_module(location)
        return vars(module)[object_name]
    except (OSError, ImportError, SyntaxError, KeyError, ValueError, NameError) as error:
        raise InputError(
            f"The {what} '{name}' cannot be loaded ({type(error).__name__}: {clipped(error)}). "
            "Name it as FILE.py:NAME or MODULE:NAME."
        ) from None


def _load_file(path: Path) -> ModuleType:
    """Run a user's file as a new module, and note which siblings it has imported."""
    code = path.read_bytes()
    folder = path.parent
    _forget_user_modules()

    name = _free_module_name(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    names_before = set(sys.modules)
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    try:
        with _importing_from(folder):
            exec(compile(code, path, "exec"), vars(module))
    finally:
        for new_name in sys.modules.keys() - names_before:
            if _lies_in(sys.modules[new_name], folder):
                _user_module_names.add(new_name)
        _user_module_names.add(name)
    return module


def _forget_user_modules() -> None:
    """Have Python read the last file's siblings again when they are next imported."""
    for name in _user_module_names:
        sys.modules.pop(name, None)
    _user_module_names.clear()
    importlib.invalidate_caches()


def _free_module_name(path: Path) -> str:
    """Return a name for a file's module that no other module has, and that stays the same.

    numba's cache finds a module again by its name.
    """
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        return f"_own_{zlib.crc32(bytes(path)):08x}"
    return name


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Have imports look in a folder first, and write no bytecode.

    Cached bytecode could hide an edit that is made just after it was written.
    """
    entry = str(folder)
    sys.path.insert(0, entry)
    earlier_choice = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = earlier_choice
        sys.path.remove(entry)
        # The user's functions may import siblings later, so the folder stays, in the last place.
        if entry not in sys.path:
            sys.path.append(entry)


def _lies_in(module: ModuleType | None, folder: Path) -> bool:
    """Whether a module is a file directly in the folder, or part of a package directly in it."""
    file = getattr(module, "__file__", None)
    top_name = getattr(module, "__name__", "").partition(".")[0]
    if not file:
        return False
    path = Path(str(file))
    top_path = folder / top_name
    return top_path == path.with_suffix("") or top_path in path.parents


def siblings_of(path: Path) -> list[Path]:
    """Return the files in a file's folder that it imports, directly or by way of each other.

    The imports are found in the text, and nothing is run.
    """
    files = [path]
    for file in files:  # the list grows as it is walked
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            for module_name in _imported_names(file):
                for sibling in _files_of_module(module_name, path.parent):
                    if sibling not in files:
                        files.append(sibling)
    return files[1:]


def _imported_names(file: Path) -> Iterator[str]:
    """Yield the name of each module that an import statement anywhere in a file names."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


def _files_of_module(module_name: str, folder: Path) -> list[Path]:
    """Return the files in a folder that a module's name leads to: of a package, all of them."""
    top_path = folder / module_name.partition(".")[0]
    candidates = [top_path.with_suffix(".py")]
    if (top_path / "__init__.py").exists():
        candidates += sorted(top_path.rglob("*.py"))
    return [file for file in candidates if file.is_file()]
