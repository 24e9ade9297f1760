"""Draws docs/pictures. All but the diagram are what the README and the tutorials really give.

python -m scripts.draw_pictures
"""

import re
import shutil
import tempfile
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from PIL import Image

from tests.helpers.pages import Block, blocks_of, follow
from tests.helpers.paths import ROOT

PICTURES = ROOT / "docs" / "pictures"
STUDIES = ROOT / "docs" / "studies.md"
WIDTH_PX, COLOURS = 900, 64
BLUE, ORANGE, GREEN, GREY = "#1f5fa8", "#b85400", "#2a7a3b", "#444444"
SAVE_FIGURES = "consensus-ed report results/run-1 --figures figures --format png"


def keep(source, name):
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.LANCZOS)
    small = image.quantize(COLOURS, Image.Quantize.FASTOCTREE)
    small.save(PICTURES / f"{name}.png", optimize=True)


def from_blocks(blocks, source, *names):
    """Each name is for the next version of that file."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("examples", "scenarios"):
            shutil.copytree(ROOT / name, Path(scratch, name))
        path, left = Path(scratch, source), list(names)
        for _ in follow(blocks, Path(scratch)):
            if path.exists():
                keep(path, left.pop(0))
                path.unlink()
        assert not left, f"nothing has drawn {left}"


def from_command(command, source, name):
    from_blocks([Block("", "sh", f"{command}\n{SAVE_FIGURES}")], source, name)


def data_flow():
    figure = Figure((8, 3.6), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 16), ylim=(0, 7.2))
    axes.set_axis_off()

    def label(x, y, text, colour=GREY, align="center"):
        axes.text(x, y, text, color=colour, ha=align, va="center", size=10)

    def box(x, y, width, height, colour):
        style = {"boxstyle": "round,pad=0.1", "edgecolor": colour, "facecolor": f"{colour}14"}
        axes.add_patch(FancyBboxPatch((x - width / 2, y - height / 2), width, height, **style))

    def arrow(start, end, colour, style="-|>"):
        axes.annotate("", end, start, arrowprops={"arrowstyle": style, "color": colour, "lw": 1.5})

    box(9.7, 1.4, 12, 2.2, GREY)
    label(9.7, 0.7, "Grid simulator: the power flow")
    box(1.3, 1.4, 2.1, 2.2, GREY)
    label(1.3, 1.4, "Loads and\nplants")
    arrow((2.45, 1.4), (3.6, 1.4), GREY)
    places = 5.2, 9.7, 14.2
    axes.plot(places, [1.9] * 3, "s-", color=GREY, markersize=9)
    for number, x in enumerate(places, 1):
        label(x, 1.4, f"Bus {number}")
        box(x, 5.9, 2.6, 1.6, BLUE)
        label(x, 6.25, f"Agent {number}", BLUE)
        label(x, 5.6, "own costs\nand limits")
        arrow((x - 0.3, 2.2), (x - 0.3, 5), GREEN)
        arrow((x + 0.3, 5), (x + 0.3, 2.2), ORANGE)
    for x in (7.45, 11.95):
        arrow((x - 0.85, 5.9), (x + 0.85, 5.9), BLUE, "<|-|>")
        label(x, 6.35, "messages", BLUE)
    label(4.7, 3.7, "own meters: line currents,\nvoltage and demand", GREEN, "right")
    label(5.7, 3.7, "setpoints for its\nown generators", ORANGE, "left")
    with mpl.rc_context({"svg.hashsalt": "data-flow"}):
        figure.savefig(PICTURES / "data-flow.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    data_flow()
    from_command("consensus-ed run", "figures/dispatch.png", "day")
    from_command(f"python '{ROOT}/examples/six_units.py'", "figures/trace.png", "six-units")
    for name in ("world", "study", "village"):
        from_blocks(blocks_of(f"docs/tutorials/{name}.md"), "figures/dispatch.png", name)
    from_blocks(blocks_of("docs/tutorials/street.md"), "street.png", "street")
    sweep = re.search(r"the figure of `(consensus-ed sweep .*?)`", STUDIES.read_text("utf-8"))[1]
    from_blocks([Block("", "sh", f"{sweep} --out sweep")], "sweep/seeds.png", "seeds")
    tutorial = blocks_of("docs/tutorials/algorithm.md")
    from_blocks(tutorial, "prices.png", "prices-apart", "prices-agreed")
