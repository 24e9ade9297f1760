"""Puts `report.html` together, and saves figures as files of their own.

The page works offline: its style sheet and its figures, as SVG, are all inside the one file. Names
and other texts from a user's input are escaped, and the page may load and run nothing.

A `View` is a result folder, reduced to what the report can show. The *headlines* are a run's main
numbers, such as its cost, and its *problems* are sentences on the intervals that did not settle. A
*stepped* run has only one power flow in each interval.
"""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..model.errors import StudyError
from ..results.folders import writing
from ..results.reader import WRONG_PROFILES, ResultFolder
from . import groups, tables, traffic
from .conditions import is_dispatched, is_in_order, is_short
from .drawing import MAX_NAMED_UNITS
from .figures import FigureKind, draw_figures
from .headlines import headlines, overload_note, penalty_note, problems, shedding_note
from .time_labels import duration_text
from .view import View

# This is typed as `Any`, since newer versions of matplotlib have a type that lists each allowed
# key.
_MATPLOTLIB_STYLE: Any = {
    "text.parse_math": False,  # a unit's name is not a formula
    "text.usetex": False,
    "svg.hashsalt": "consensus-ed",  # the same figure then gives the same bytes
    "pdf.fonttype": 42,  # TrueType
    "savefig.dpi": 200,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}
_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The page describes this many spells of intervals that did not settle, and only counts the rest.
_MOST_PROBLEMS = 8


def write_report(
    folder: ResultFolder, figures_to: Path | None = None, figure_format: str = "pdf"
) -> Path:
    """Write a result folder's `report.html`, and return its path.

    With `figures_to`, each figure is also saved in that folder, in `figure_format`.
    """
    view = View(folder)
    sections = _figure_sections(view, figures_to, figure_format)
    _add_table_sections(view, sections)
    page = _page(view, sections)

    path = folder.path / "report.html"
    try:
        with writing(path, f"run: consensus-ed report {folder.path}"):
            path.write_text(page, encoding="utf-8", errors="replace")
    except StudyError as error:
        # If the run itself broke off, as on a full disk, its failure matters more.
        raise StudyError(folder.summary.get("failure") or str(error)) from None
    return path


def write_comparison_figure(runs: dict[str, ResultFolder], path: Path) -> bool:
    """Save the figure that compares the runs' communication, and return whether there is one.

    There is none if no method had agents.
    """
    with report_style():
        figure = traffic.of_comparison(runs)
        if figure is None:
            return False
        figure.savefig(path, metadata={"Date": None})
    return True


@contextlib.contextmanager
def report_style() -> Iterator[None]:
    """Have matplotlib draw in the report's style, and not warn of letters that its font lacks."""
    with matplotlib.rc_context(_MATPLOTLIB_STYLE), warnings.catch_warnings(action="ignore"):
        yield


def _figure_sections(view: View, figures_to: Path | None, figure_format: str) -> list[str]:
    """Draw the figures, and return a section of HTML for each. Also save them, if that is asked."""
    sections = []
    with report_style():
        for kind, figure in draw_figures(view):
            sections.append(_figure_section(kind, figure))
            if figures_to:
                path = figures_to / f"{kind.name}.{figure_format}"
                with writing(path, "try again"):
                    figures_to.mkdir(parents=True, exist_ok=True)
                    figure.savefig(path)
    return sections


def _figure_section(kind: FigureKind, figure: Figure) -> str:
    """Return the HTML for a figure, with its title, its caption and a link to save it."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return (
        f"<section><h2>{kind.title}</h2><p>{kind.caption} "
        f'<a download="{kind.name}.svg" href="{address}">Save as SVG</a></p>'
        f'<img alt="{kind.title}" src="{address}"></section>'
    )


def _add_table_sections(view: View, sections: list[str]) -> None:
    """Add the tables that have rows: kinds and events after the first figure, limits last."""
    if len(view.real_units) > MAX_NAMED_UNITS and sections:
        sections.insert(1, _table_section("Energy by kind of unit", tables.kinds(view)))
    events = tables.events(view)
    if events.rows:
        sections.insert(1, _table_section("Events", events))
    branches = tables.binding_branches(view)
    if branches.rows:
        sections.append(_table_section("Binding and overloaded branches", branches))
    others = tables.other_limits(view)
    if others.rows:
        sections.append(_table_section("Binding limits on angles and units' capability", others))


def _table_section(title: str, table: tables.Table) -> str:
    return f"<section><h2>{title}</h2>{_html_table(table)}</section>"


def _folded_table(title: str, table: tables.Table) -> str:
    """Return the HTML for a table that shows only its title until a reader opens it."""
    return f"<details><summary>{escape(title)}</summary>{_html_table(table)}</details>"


def _unit_tables(view: View) -> str:
    """Return the HTML that lists a few units in one table, or many by kind, and any shed load."""
    if len(view.real_units) <= MAX_NAMED_UNITS:
        by_title = {"Units": tables.units(view, view.real_units)}
    else:
        by_title = {
            f"Units: {group.label}": tables.units(view, group.units)
            for group in groups.by_kind(view, view.real_units)
        }
    if is_short(view.steps).any():
        by_title["Shed load by bus"] = tables.shed_load(view)
    return "\n".join(_folded_table(title, table) for title, table in by_title.items() if table.rows)


def _html_table(table: tables.Table) -> str:
    header = _html_row(table.header, "th")
    body = "".join(_html_row(row, "td") for row in table.rows)
    return f"<table>{header}{body}</table>"


def _html_row(cells: tables.Cells, tag: str) -> str:
    content = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>\n"


def _html_list(texts: list[str], css_class: str) -> str:
    """Return texts as a bulleted list, or nothing at all if there are none."""
    if not texts:
        return ""
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f'<ul class="{css_class}">{items}</ul>'


def _page(view: View, sections: list[str]) -> str:
    """Return the whole page, with these sections of figures and tables in its middle."""
    title = escape(_title(view))
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    problem_list = _html_list(problems(view.folder, _MOST_PROBLEMS), "problems")
    note_list = _html_list(_notes(view.folder), "notes")
    cards = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(value)}</dd></div>"
        for label, value in headlines(view.folder).items()
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>
<body><h1>{title}</h1><p>{escape(_subtitle(view))}</p>
{problem_list}<dl>{cards}</dl>{note_list}
{"".join(sections)}
{_unit_tables(view)}
{_folded_table("Settings and versions", tables.settings(view))}
</body></html>
"""


def _title(view: View) -> str:
    """Return the setting `title`, or else a title that names the grid."""
    if title := view.settings.get("title"):
        return title
    subject = "Economic dispatch" if is_dispatched(view.folder) else "Operation without dispatch"
    if view.settings.get("demand_mw") is not None:
        return f"{subject} with no grid"
    grid_name = Path(view.settings.get("grid") or "a mosaik world").name
    return f"{subject} on {grid_name}"


def _subtitle(view: View) -> str:
    """Name the method and the period, and say how to read the figures over time."""
    if is_dispatched(view.folder):
        sentences = [f"Method {view.settings['method']}."]
        shaded = "did not settle"
    else:
        sentences = ["No dispatch: limits are reported, and not kept."]
        shaded = "were not within limits"
    if len(view.steps) > 1 and not view.is_stepped:
        sentences.append(
            f"From {view.time_labels.period()}, every {duration_text(view.interval_s)}. "
            f"Times are in {view.time_labels.zone()}."
        )
        if not is_in_order(view.folder).all():
            sentences.append(f"Red shading marks intervals that {shaded}.")
    if view.rows_per_point > 1:
        sentences.append(f"Curves are averaged over {view.rows_per_point} intervals.")
    return " ".join(sentences)


def _notes(folder: ResultFolder) -> list[str]:
    """Return the warnings that the page shows below its headline figures."""
    notes = []
    if folder.has_wrong_profiles:
        notes.append(f"This folder {WRONG_PROFILES} Run the study again.")
    notes.append(overload_note(folder))
    notes.append(penalty_note(folder))
    notes.append(shedding_note(folder))
    notes += folder.summary.get("warnings", [])
    return [note for note in notes if note]
