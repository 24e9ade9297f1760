"""If a later numba drops or changes an internal name, the runtimes still work, and never go stale.

No test here compiles a kernel. Making one is enough to see whether numba would cache it.
"""

import ast
import importlib.util
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import caching, errors

from mosaik_consensus_ed import Algorithm, InputError
from mosaik_consensus_ed.algorithms.admm import Admm
from mosaik_consensus_ed.operation.methods.requirements import check_algorithm
from mosaik_consensus_ed.runtimes import numba_guards, rounds
from mosaik_consensus_ed.runtimes.fingerprint import fingerprint_of
from mosaik_consensus_ed.runtimes.user_errors import explaining_errors
from tests.helpers.paths import ROOT

RUNTIMES = ROOT / "mosaik_consensus_ed" / "runtimes"
DISPATCHER_INTERNALS = ["py_func", "targetoptions", "locals", "_can_compile"]


def jitted_helper(value=1.0, **options):
    def helper():
        return value

    return numba.njit(**options)(helper)


def algorithm_that_calls(helper):
    def step(me, bus, inbox):
        bus.propose(helper(), 0.0)

    return type("Own", (Algorithm,), {"step": step, "compiled": True})


def remove(dispatcher, name):
    """Make one dispatcher lack an attribute, also one that its class or its C base provides."""

    def gone(_):
        raise AttributeError(name)

    members = {name: property(gone), "__module__": type(dispatcher).__module__}
    dispatcher.__class__ = type("LaterDispatcher", (type(dispatcher),), members)


def new_kernel(algorithm):
    return rounds.kernel_of.__wrapped__(algorithm)


def is_cached(kernel):
    return not isinstance(kernel._cache, caching.NullCache)


def test_only_the_guards_import_numba():
    for file in set(RUNTIMES.rglob("*.py")) - {RUNTIMES / "numba_guards.py"}:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert "numba" not in {alias.name.split(".")[0] for alias in node.names}, file
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                assert node.module.split(".")[0] != "numba", file


@pytest.mark.parametrize("name", ["numba_guards", "user_errors", "fingerprint", "rounds"])
def test_a_module_imports_without_the_internals(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "numba.core.errors", None)
    monkeypatch.delattr(numba.extending, "is_jitted")
    spec = importlib.util.find_spec(f"mosaik_consensus_ed.runtimes.{name}")
    spec.loader.exec_module(importlib.util.module_from_spec(spec))


def test_this_numba_has_all_internals():
    """If this fails, runs are still right, but each compiles again. Then mend `numba_guards.py`."""
    assert is_cached(new_kernel(Admm))
    assert is_cached(new_kernel(algorithm_that_calls(jitted_helper())))
    assert numba_guards.is_compile_error(errors.TypingError("no such type"))


def test_a_fingerprint_follows_a_jitted_helpers_values_and_options():
    helpers = [
        jitted_helper(),
        jitted_helper(),
        jitted_helper(2.0),
        jitted_helper(fastmath=True),
        jitted_helper(locals={"value": numba.float32}),
    ]
    first, again, *others = (fingerprint_of(algorithm_that_calls(helper)) for helper in helpers)
    assert first == again
    assert len({None, first, *others}) == 5


@pytest.mark.parametrize("name", [*DISPATCHER_INTERNALS, "signatures"])
def test_a_helper_that_lacks_an_internal_is_not_cached(name):
    helper = jitted_helper()
    remove(helper, name)
    algorithm = algorithm_that_calls(helper)
    assert fingerprint_of(algorithm) is None
    assert not is_cached(new_kernel(algorithm))


@pytest.mark.parametrize("name", ["py_func", "targetoptions", "locals"])
def test_a_helper_whose_internal_is_of_another_type_is_not_cached(name):
    helper = jitted_helper()
    setattr(helper, name, "something new")
    assert fingerprint_of(algorithm_that_calls(helper)) is None


def test_a_dispatcher_that_cannot_be_read_does_not_pass_for_numbas_own_function():
    helper = jitted_helper()
    remove(helper, "py_func")
    del vars(helper)["__module__"]
    assert helper.__module__.startswith("numba.")
    assert fingerprint_of(algorithm_that_calls(helper)) is None


@pytest.mark.parametrize("is_built_in", [True, False])
def test_no_kernel_is_cached_if_the_cache_ignores_its_name(monkeypatch, is_built_in):
    """All kernels have one source, so one algorithm would get another's code."""
    monkeypatch.setattr(caching.CacheImpl, "get_filename_base", lambda *_: "rounds._run")
    algorithm = Admm if is_built_in else algorithm_that_calls(jitted_helper())
    assert not is_cached(new_kernel(algorithm))


@pytest.mark.parametrize(
    "cache", [None, SimpleNamespace(), SimpleNamespace(_impl=SimpleNamespace(filename_base=7))]
)
def test_a_cache_that_cannot_be_looked_into_is_not_trusted(cache):
    kernel = new_kernel(Admm)
    kernel._cache = cache
    assert not numba_guards.is_cached_by_name(kernel)


@pytest.mark.parametrize("change", ["none", "gone", "other arguments"])
def test_a_jitted_function_is_told_from_a_plain_one(monkeypatch, change):
    helper = jitted_helper()
    if change == "gone":
        monkeypatch.delattr(numba.extending, "is_jitted")
    elif change == "other arguments":
        monkeypatch.setattr(numba.extending, "is_jitted", lambda function, target: True)
    assert numba_guards.is_jitted(helper)
    assert not numba_guards.is_jitted(helper.py_func)


@pytest.mark.parametrize("change", ["module gone", "name gone", "no class"])
def test_a_compile_error_is_still_explained_without_numbas_class(monkeypatch, change):
    error = errors.TypingError("Untyped global name 'price'")
    if change == "module gone":
        monkeypatch.setitem(sys.modules, "numba.core.errors", None)
    elif change == "name gone":
        monkeypatch.delattr(errors, "NumbaError")
    else:
        monkeypatch.setattr(errors, "NumbaError", "something new")
    algorithm = algorithm_that_calls(jitted_helper())
    with (
        pytest.raises(InputError, match=r"(?s)Own failed at .*TypingError: .*Untyped global"),
        explaining_errors(algorithm),
    ):
        raise error


def test_a_compile_error_in_new_words_only_lacks_its_line_and_cause():
    algorithm = algorithm_that_calls(jitted_helper())
    with (
        pytest.raises(InputError, match=r"Own cannot be compiled\. Mend that"),
        explaining_errors(algorithm),
    ):
        raise errors.TypingError("words that no numba has used so far")


def test_a_jitted_step_is_checked_and_placed_without_py_func():
    step = numba.njit(lambda me, bus, inbox: None)
    remove(step, "py_func")
    algorithm = type("Own", (Algorithm,), {"step": staticmethod(step), "compiled": True})
    check_algorithm(algorithm)
    with (
        pytest.raises(InputError, match=r"Own failed at .*test_numba_guards\.py, line \d+"),
        explaining_errors(algorithm),
    ):
        raise ZeroDivisionError
