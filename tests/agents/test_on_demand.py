"""A function that is compiled on demand: only at its first call, and with its errors passed on."""

import numpy as np
import pytest
from numba.core import event
from numba.core.errors import TypingError

from mosaik_consensus_ed.agents import internals
from mosaik_consensus_ed.agents.compiled import entry_point
from mosaik_consensus_ed.agents.on_demand import on_demand, raising_load_errors

pytestmark = pytest.mark.skipif(
    not internals.is_tested_version(), reason="another numba compiles all at once"
)


@on_demand
def add_to_first(numbers, amount):
    if amount > 100:
        raise ValueError("too much")
    numbers[0] += amount


@on_demand
def cannot_be_compiled(numbers):
    numbers.no_such_method()


def caller(numbers, amount):
    if amount > 0:
        add_to_first(numbers, amount)
    if amount < 0:
        cannot_be_compiled(numbers)


@pytest.fixture(scope="module")
def compiled_caller():
    return entry_point(caller, cache=False)


def test_a_function_that_is_not_called_is_not_compiled(compiled_caller):
    numbers = np.zeros(1)
    with event.install_recorder("numba:compile") as recorder:
        compiled_caller(numbers, 0.0)
        compiled_caller(numbers, 2.0)
        compiled_caller(numbers, 3.0)
    assert numbers[0] == 5
    names = {each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer}
    assert "cannot_be_compiled" not in names


def test_its_exception_reaches_python(compiled_caller):
    with pytest.raises(ValueError, match="too much"):
        compiled_caller(np.zeros(1), 200.0)


def test_a_failure_to_compile_it_reaches_python(compiled_caller):
    with pytest.raises(TypingError, match="no_such_method"), raising_load_errors():
        compiled_caller(np.zeros(1), -1.0)
