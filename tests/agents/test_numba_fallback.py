"""The package on a numba whose private parts have changed, as they may in any release.

Each test changes numba in a process of its own, before the package is loaded there.
"""

import os
import subprocess
import sys

import numba
import pytest

from mosaik_consensus_ed import open_results
from mosaik_consensus_ed.agents import internals
from tests.helpers import oracle
from tests.helpers.grids import case
from tests.helpers.paths import ROOT

MAJOR, MINOR = map(int, numba.__version__.split(".")[:2])
NEXT_VERSION = f"{MAJOR}.{MINOR + 1}.0"
needs_tested_version = pytest.mark.skipif(
    not internals.is_tested_version(), reason="the installed numba is not listed as tested"
)

# The ways to change numba. After each of them, numba itself still works.
CHANGES = f'''
import importlib, sys, types
import numba
from numba.core import codegen, compiler
from numba.misc.init_utils import generate_version_info

asked_for = []


def report_next_version():
    numba.__version__ = "{NEXT_VERSION}"
    numba.version_info = generate_version_info(numba.__version__)


def take_away(module_name, name):
    """A name of a module is gone for all but numba. `asked_for` lists who misses it."""
    module = importlib.import_module(module_name)

    class Without(type(module)):
        def __getattribute__(self, wanted):
            asker = sys._getframe(1).f_globals.get("__name__", "")
            if wanted == name and asker.partition(".")[0] != "numba":
                asked_for.append((asker, name))
                raise AttributeError(name)
            return super().__getattribute__(wanted)

    module.__class__ = Without


def rename(name):
    """A method or attribute of numba's libraries and pipelines has another name throughout."""
    new_name = name + "_renamed"
    for module in (codegen, compiler):
        for owner in vars(module).values():
            if not isinstance(owner, type) or owner.__module__ != module.__name__:
                continue
            for member_name, member in list(vars(owner).items()):
                function = getattr(member, "__func__", member)  # of a class method
                if isinstance(function, types.FunctionType):
                    names = [new_name if n == name else n for n in function.__code__.co_names]
                    function.__code__ = function.__code__.replace(co_names=tuple(names))
                if member_name == name:
                    setattr(owner, new_name, member)
                    delattr(owner, name)
'''
COMMAND_LINE = """
from mosaik_consensus_ed.cli import main
sys.exit(main(sys.argv[1:]))
"""
# It prints 42, and the class of the library in which numba has compiled a function.
TINY_FUNCTIONS = """
from mosaik_consensus_ed.agents.compiled import compiled, entry_point

@compiled
def doubled(number):
    return 2 * number

def answer(number):
    return doubled(number)

answer = entry_point(answer, cache=False)
print(answer(21), type(answer.overloads[answer.signatures[0]].library).__name__)
"""


@pytest.fixture
def with_changed_numba(tmp_path):
    """Runs lines of Python in a new process with an empty cache, in which they can change numba."""

    def run(*lines, arguments=()):
        folders = [str(ROOT), os.environ.get("PYTHONPATH")]
        environment = os.environ | {
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
            "PYTHONPATH": os.pathsep.join(filter(None, folders)),
        }
        return subprocess.run(
            [sys.executable, "-c", "\n".join([CHANGES, *lines]), *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )

    return run


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_next_version_compiles_the_ordinary_way_and_finds_the_optimum(
    with_changed_numba, tmp_path
):
    ended = with_changed_numba(
        "report_next_version()",
        "take_away('numba.core.codegen', 'JITCodeLibrary')",
        "take_away('numba.core.compiler', 'Compiler')",
        "take_away('numba.core.cpu', 'CPUTargetOptions')",
        "for name in '_optimize_final_module', '_final_module', '_shared_module': rename(name)",
        "from mosaik_consensus_ed import run_study",
        "run_study(grid='case9', method='optimal', reference='none', out='out')",
        "assert not asked_for, asked_for",
    )
    assert ended.returncode == 0, ended.stderr
    assert list((tmp_path / "cache").rglob("*run_Optimal*")), "it has not compiled the agents"
    steps = open_results(tmp_path / "out").steps
    assert list(steps.status) == ["settled"]
    optimum = oracle.optimal_power_flow(case("case9"))
    assert steps.cost_per_h[0] == pytest.approx(optimum.res_cost, rel=1e-5)


@needs_tested_version
def test_a_tested_version_compiles_the_quick_way(with_changed_numba):
    ended = with_changed_numba(TINY_FUNCTIONS)
    assert ended.stdout.split() == ["42", "Library"], ended.stderr


@pytest.mark.slow
@needs_tested_version
@pytest.mark.parametrize(
    "change",
    [
        "take_away('numba.core.codegen', 'JITCodeLibrary')",
        "take_away('numba.core.compiler', 'Compiler')",
        "rename('_optimize_final_module')",
        "rename('_final_module')",
        "rename('_shared_module')",
        "compiler.Compiler.compile_extra = lambda self, func, new=None: "
        "compiler.CompilerBase.compile_extra(self, func)",
    ],
)
def test_a_tested_version_compiles_the_ordinary_way_if_an_internal_differs(
    with_changed_numba, change
):
    ended = with_changed_numba(change, TINY_FUNCTIONS)
    assert ended.stdout.split() == ["42", "JITCodeLibrary"], ended.stderr


def test_an_option_that_numba_does_not_know_is_left_out():
    assert internals.if_taken(_nrt=False, no_such_option=True) == {"_nrt": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        # As the package loads.
        ("take_away('numba.core.typing.templates', 'AttributeTemplate')", "AttributeTemplate"),
        # As it compiles.
        ("take_away('numba.np.arrayobj', 'populate_array')", "populate_array"),
    ],
)
def test_an_internal_without_a_substitute_gives_one_clear_error(with_changed_numba, change, cause):
    ended = with_changed_numba(
        "report_next_version()", change, COMMAND_LINE, arguments=["run", "--grid", "case9"]
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False), ended.stderr
    [error] = [line for line in ended.stderr.splitlines() if line.startswith("Error")]
    assert error.startswith(f"Error: The agents cannot be compiled with numba {NEXT_VERSION},")
    assert cause in error
    assert error.endswith(f"pip install numba=={internals.TESTED_VERSIONS[-1]}")


@pytest.mark.slow
def test_a_central_method_needs_none_of_those_internals(with_changed_numba, tmp_path):
    ended = with_changed_numba(
        "report_next_version()",
        "take_away('numba.core.typing.templates', 'AttributeTemplate')",
        "take_away('numba.np.arrayobj', 'populate_array')",
        "from mosaik_consensus_ed import run_study",
        "run_study(grid='case9', method='lambda-iteration', reference='none', out='out')",
    )
    assert ended.returncode == 0, ended.stderr
    assert list(open_results(tmp_path / "out").steps.status) == ["settled"]
