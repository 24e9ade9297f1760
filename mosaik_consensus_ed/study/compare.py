"""Lists the runs of a comparison of methods on one study. `compare_table.py` makes their table.

An *entry* is a method, with one choice for each setting that is varied. A *study* is a run for
which the package builds the mosaik world itself. A *method* is a rule by which the setpoints are
found.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any

from ..model.errors import InputError, listing
from ..operation.methods.catalogue import kind_of_method
from ..setting_rules import UserValue
from .choices import Choices, combinations_of, with_chosen, with_names
from .input_files import Settings

Entries = dict[str, dict[str, Any]]
"""The settings of each run, by a label such as `paper gain=0.5`."""

# File systems take names of 255 bytes. This leaves room for a number.
_MOST_FOLDER_BYTES = 240


def _parameter_in(choice_name: str) -> str:
    """The NAME in `parameters.NAME`. It is empty for the name of an ordinary setting."""
    return choice_name.partition(".")[2]


def _parameters_of(method: UserValue) -> Collection[str]:
    """The names of the parameters that a method declares."""
    return getattr(kind_of_method(method), "parameters", {})


def _choices_for_method(choices: Choices, its_parameters: Collection[str]) -> Choices:
    """The choices that apply to one method: those of settings, and of its own parameters."""
    applicable = {}
    for name, values in choices.items():
        parameter = _parameter_in(name)
        if name != "method" and (not parameter or parameter in its_parameters):
            applicable[name] = values
    return applicable


def _entries_of_method(
    method_name: str, its_parameters: Collection[str], settings: Settings, choices: Choices
) -> Entries:
    """One method's entries: one for each combination of the choices that apply to it."""
    all_parameters = settings.get("parameters") or {}
    parameters = {name: value for name, value in all_parameters.items() if name in its_parameters}
    common_settings = {**settings, "parameters": parameters}
    its_choices = _choices_for_method(choices, its_parameters)
    entries = {}
    for chosen, names in combinations_of(its_choices):
        words = [f"{setting.removeprefix('parameters.')}={name}" for setting, name in names.items()]
        label = " ".join([method_name, *words])
        entries[label] = with_chosen(common_settings, chosen)
    return entries


def entries_of(values: Settings, choices: Choices) -> Entries:
    """The runs of a comparison: each method with each combination of the choices.

    `values` are the settings that all runs share, and the methods are the choices for `method`.
    Each method gets only its own parameters, and it is an error if none takes one that is named.
    """
    named_parameters = set(values.get("parameters") or {})
    named_parameters.update(_parameter_in(name) for name in choices if "." in name)

    entries: Entries = {}
    for method, name in with_names(choices["method"]):
        its_parameters = _parameters_of(method) if named_parameters else ()
        entries |= _entries_of_method(name, its_parameters, {**values, "method": method}, choices)

    taken_parameters = {name for settings in entries.values() for name in settings["parameters"]}
    if unused := named_parameters - taken_parameters:
        raise InputError(
            f"None of these methods has the parameter {listing(sorted(unused))}. Leave it out."
        )
    return {
        label: settings | {"parameters": settings["parameters"] or None}
        for label, settings in entries.items()
    }


def folder_names(labels: Iterable[str]) -> dict[str, str]:
    """The name of each entry's result folder, by its label. No two differ only in case."""
    name_of_label = {}
    taken: set[str] = set()
    for label in labels:
        whole = re.sub(r"[^\w-]+", "_", label)
        stem = whole.encode()[:_MOST_FOLDER_BYTES].decode(errors="ignore")
        name = stem
        if name.casefold() in taken:
            name = f"{stem}.{len(taken) + 1}"  # no stem has a point
        taken.add(name.casefold())
        name_of_label[label] = name
    return name_of_label
