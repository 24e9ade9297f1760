"""A message names a setting as its reader types it, and is a few lines long on any grid."""

import ast
import inspect
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import (
    DispatchWarning,
    InputError,
    add_dispatch,
    run_comparison,
    run_study,
    run_sweep,
)
from mosaik_consensus_ed.arguments import parser
from mosaik_consensus_ed.inputs.grids.default_costs import with_default_costs
from mosaik_consensus_ed.model.errors import MESSAGE_WIDTH, clipped, listing
from mosaik_consensus_ed.model.wording import as_typed, naming
from mosaik_consensus_ed.results.record import status_in_brief
from mosaik_consensus_ed.settings import Scenario
from mosaik_consensus_ed.study import sweep
from tests.helpers.grids import three_units
from tests.helpers.paths import ROOT
from tests.helpers.worlds import new_world, start_grid

PACKAGE = ROOT / "mosaik_consensus_ed"
ONLY_ON_THE_COMMAND_LINE = ("arguments.py", "commands.py", "model/wording.py")
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
WHOLE_COMMAND = re.compile(r"consensus-ed [a-z]+( --[a-z-]+( [^\s-]\S*)?)*")


@cache
def sources():
    return {
        file.relative_to(PACKAGE).as_posix(): ast.parse(file.read_text("utf-8"))
        for file in sorted(PACKAGE.rglob("*.py"))
    }


def bare_flags(tree):
    """With their lines. Those in a docstring, or in a whole command to type, do not count."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and node not in docstrings:
            for flag in FLAG.findall(WHOLE_COMMAND.sub("", node.value)):
                yield node.lineno, flag


def calls_of_as_typed(tree):
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in calls if getattr(call.func, "id", "") == "as_typed"]


def test_no_message_names_a_bare_flag():
    found = [
        f"{file}:{line}: {flag}"
        for file, tree in sources().items()
        if file not in ONLY_ON_THE_COMMAND_LINE
        for line, flag in bare_flags(tree)
    ]
    assert not found, f"Name these with as_typed: {found}"


def test_the_scan_tells_a_bare_flag_from_a_command():
    source = """
'''A docstring may say --this.'''
warn(f"{path} is odd. Give --step-s.")
warn("Run consensus-ed run --out a --resume or say --overwrite.")
warn("Use the grid 1-MV-rural--0-sw.")
"""
    assert sorted(bare_flags(ast.parse(source))) == [(3, "--step-s"), (4, "--overwrite")]


def test_no_setting_is_named_while_a_module_loads():
    for file, tree in sources().items():
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        statements = (statement for function in functions for statement in function.body)
        later = {call for statement in statements for call in calls_of_as_typed(statement)}
        assert not [call.lineno for call in calls_of_as_typed(tree) if call not in later], file


def named_settings():
    """The arguments of each call of `as_typed`, as far as the source has them written out."""
    for tree in sources().values():
        for call in calls_of_as_typed(tree):
            if isinstance(call.args[0], ast.Constant):
                yield tuple(each.value for each in call.args if isinstance(each, ast.Constant))


def test_each_named_setting_is_a_keyword_and_a_flag_that_takes_its_value():
    of_functions = {
        *inspect.signature(run_study).parameters,
        *inspect.signature(run_comparison).parameters,
        *inspect.signature(run_sweep).parameters,
    }
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    named = set(named_settings())
    assert len(named) > 40
    for keyword, *value in named:
        assert keyword in {*Scenario.__dataclass_fields__, *of_functions}
        with naming(flags=True):
            assert as_typed(keyword, *value).split()[0] in flags
        if value and keyword not in of_functions:
            given = eval(f"dict({as_typed(keyword, *value)})")
            assert Scenario.check(given) == {keyword: value[0]}


@pytest.mark.parametrize(
    ("arguments", "in_python", "on_the_command_line"),
    [
        (("step_s",), "`step_s`", "--step-s"),
        (("step_s", 1800), "step_s=1800", "--step-s 1800"),
        (("seed", 0), "seed=0", "--seed 0"),
        (("areas", 1), "areas=1", "--areas 1"),
        (("profile_unit", "kW"), 'profile_unit="kW"', "--profile-unit kW"),
        (("costs", "a\\ü.csv"), 'costs="a\\\\ü.csv"', "--costs a\\ü.csv"),
        (("voltage_limits", True), "voltage_limits=True", "--voltage-limits"),
        (("voltages", False), "voltages=False", "--no-voltages"),
    ],
)
def test_a_setting_is_named_as_its_reader_types_it(arguments, in_python, on_the_command_line):
    with naming(flags=True):
        assert as_typed(*arguments) == on_the_command_line
    assert as_typed(*arguments) == in_python


def test_the_command_line_reads_flags_and_python_keywords(cli):
    assert "Leave out --lossless and --no-voltages." in cli("run", "--lossless", "--line-limits")[1]
    with pytest.raises(InputError, match="Leave out lossless=True and voltages=False"):
        run_study(lossless=True, line_limits=True)
    with new_world() as world, pytest.raises(InputError, match="Leave out line_limits=True"):
        add_dispatch(world, start_grid(world, three_units()), method="paper", line_limits=True)


def test_a_users_own_text_is_quoted_as_it_is(cli, tmp_path):
    file = tmp_path / "a --fill linear.csv"
    rows = ["time,load", "2016-01-01 00:00,1", "2016-01-01 01:00,--step-s", "2016-01-01 02:00,1"]
    file.write_text("\n".join(rows))
    with pytest.raises(InputError, match='say fill="linear"') as refusal:
        run_study(profile=file)
    for text in (str(refusal.value), cli("run", "--profile", file)[1]):
        assert file.name in text
        assert "row 3 has '--step-s'" in text


@pytest.mark.slow
def test_a_dispatch_in_another_process_names_what_its_study_does(cli, tmp_path):
    pp.to_json(three_units(), str(tmp_path / "net.json"))
    options = "--grid net.json --method paper --gain 5 --reference none --processes"
    assert "(--gain 1.2)" in cli("run", *options.split())[1]
    with pytest.warns(DispatchWarning, match=r"\(gain=1\.2\)"):
        run_study(grid="net.json", method="paper", gain=5, reference="none", processes=True)


@pytest.mark.slow
def test_a_worker_names_what_its_sweep_does():
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        worker.submit(int).result()  # like a cluster's, it starts before the sweep
        for flags, remedy in ((True, "--power-flow dc"), (False, 'power_flow="dc"')):
            with naming(flags=flags):
                runs, contents = sweep._runs({"lossless": True}, {"power_flow": ["dc"]})
            assert remedy in worker.submit(sweep.perform, runs[0], contents).result().reason


def long_star(count=400):
    """A grid without costs, in which every line is overloaded and every bus is out of its band."""
    net = pp.create_empty_network()
    hub = pp.create_bus(net, 20)
    buses = pp.create_buses(net, count, 20, min_vm_pu=1.05, max_vm_pu=1.1)
    pp.create_ext_grid(net, hub)
    pp.create_lines_from_parameters(net, [hub] * count, buses, 1, 0.1, 0.1, 0, 0.01)
    pp.create_loads(net, buses, 1.0)
    pp.create_sgens(net, buses, 0.0, min_p_mw=0.0, max_p_mw=0.1, controllable=True)
    for number in range(30):
        net.sgen[f"a_column_that_another_program_wrote_{number}"] = 1.0
    return net


def warnings_of(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keywords)
    return [str(each.message) for each in caught if each.category is DispatchWarning]


@pytest.mark.parametrize("flags", [False, True])
def test_default_costs_of_a_large_grid_are_told_in_brief(flags, tmp_path):
    with naming(flags=flags):
        (warning,) = warnings_of(with_default_costs, long_star(), [])
        with pytest.raises(InputError, match="has no costs") as refusal:
            run_study(grid=long_star(), out=tmp_path)
    for text in (warning, str(refusal.value)):
        assert len(text) <= MESSAGE_WIDTH
        assert text.count("ext_grid:0") == 1
        assert "sgen:2 and 397 more" in text
        assert ("--costs:" if flags else "costs=[") in text


@pytest.mark.slow
def test_what_is_wrong_all_over_a_large_grid_is_told_in_brief(tmp_path):
    costs = [{"unit": "ext_grid:0", "linear_cost": 1}]
    limits = {"line_limits": True, "voltage_limits": True}
    texts = warnings_of(
        run_study, grid=long_star(), costs=costs, reference="none", out=tmp_path, **limits
    )
    for words in ("Not dispatched", "does not use", "is overloaded line:", "out-of-band bus:"):
        assert words in " ".join(texts)
    assert max(map(len, texts)) <= MESSAGE_WIDTH


@pytest.mark.parametrize("setting", ["seed", "trace", "parameters", "events", "links", "profile"])
@pytest.mark.parametrize("value", [[list(range(5000))], pd.Series(range(5000))])
def test_a_large_wrong_value_is_told_in_brief(setting, value, tmp_path):
    with pytest.raises(InputError, match=r"Give|Write|Choose") as refusal:
        run_study(grid=three_units(), out=tmp_path, **{setting: value})
    assert len(str(refusal.value)) <= MESSAGE_WIDTH


def test_lists_and_quotations_are_bounded_and_count_what_they_leave_out():
    assert listing(range(1000)) == "0, 1, 2, 3, 4, 5 and 994 more"
    assert listing(["a" * 100] * 3) == "a" * 100 + " and 2 more"
    assert listing(["a" * 100], width=15) == "aaaaa ... aaaaa"
    assert clipped("place " + "x" * 1000 + " remedy", 17) == "place  ... remedy"
    assert status_in_brief("overloaded line:7 line:2 trafo:0 out-of-band bus:3") == (
        "overloaded line:7, line:2 and 1 more, out-of-band bus:3"
    )
