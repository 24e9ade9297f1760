"""Text files in other code pages than UTF-8."""

import pandas as pd
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.tables.text import read_text
from mosaik_consensus_ed.model.names import plain
from mosaik_consensus_ed.settings import Options
from tests.helpers.grids import three_units

pytestmark = pytest.mark.filterwarnings("error::mosaik_consensus_ed.DispatchWarning")


@pytest.mark.parametrize(
    ("name", "saved", "stated"),
    [
        ("Łódź", "cp1250", "Windows-1250"),
        ("Москва", "cp1251", "cp1251"),
        ("東京", "shift_jis", "shift_jis"),
        ("Łódź", "utf-8-sig", "cp1250"),
        ("Łódź", "utf-16", "cp1250"),
    ],
)
def test_a_stated_code_page_yields_to_a_mark(tmp_path, name, saved, stated):
    (tmp_path / "text").write_bytes(f"{name}\r\n".encode(saved))
    assert read_text(tmp_path / "text", 1, stated) == f"{name}\n"


def test_accents_match_however_they_are_stored():
    assert plain("Su\u0308d") == plain("S\u00dcD")


def test_a_wrong_code_page(tmp_path):
    (tmp_path / "text").write_bytes("a\nSüd".encode())
    with pytest.raises(InputError, match=r"line 2 is not in ascii.*`encoding`"):
        read_text(tmp_path / "text", 1, "ascii")
    with pytest.raises(DispatchWarning, match="looks like UTF-8"):
        read_text(tmp_path / "text", 1, "cp1250")


@pytest.mark.parametrize("name", ["klingon", "hex", ""])
def test_an_unknown_code_page(name):
    with pytest.raises(InputError, match=r"encoding .* is unknown"):
        Options.of({"encoding": name})


def test_a_study_reads_profile_and_costs_in_the_code_page(study, tmp_path):
    net = three_units()
    net.load.loc[0, "name"], net.gen.loc[0, "name"] = "Łódź", "Bełchatów"
    (tmp_path / "load.csv").write_bytes("step,Łódź\n0,700\n".encode("cp1250"))
    (tmp_path / "costs.csv").write_bytes("unit,max_p_mw\nBełchatów,120\n".encode("cp1250"))
    files = {"profile": tmp_path / "load.csv", "costs": tmp_path / "costs.csv"}
    results = study(grid=net, encoding="cp1250", lossless=True, step_s=60, start=43831, **files)
    assert results.steps.time[0] == pd.Timestamp("2020-01-01", tz="UTC")
    assert results.steps.demand_mw[0] == pytest.approx(700)
    assert results.dispatch.query("unit == 'gen:0'").p_mw.item() == pytest.approx(120, abs=1e-3)
