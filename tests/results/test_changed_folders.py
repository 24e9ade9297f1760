"""Result folders whose files an editor or a spreadsheet has saved again."""

import re
import shutil

import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, open_results
from tests.helpers.paths import ROOT


@pytest.fixture
def changed(tmp_path):
    shutil.copytree(ROOT / "tests" / "released", tmp_path, dirs_exist_ok=True)

    def change(name, pattern, replacement):
        path = tmp_path / name
        text, count = re.subn(pattern, replacement, path.read_text("utf-8"))
        assert count
        path.write_text(text, "utf-8")
        return path.parent

    return change


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "message"),
    [
        ("dispatch.csv", ",", ";", "lacks time, unit, p_mw, separated by commas"),
        ("dispatch.csv", "T", " ", "2016-04-03 01:00:00.02:00 is not written so in steps.csv"),
        ("dispatch.csv", r"gen:0,[\d.]+", "gen:0,#REF!", "p_mw holds text: #REF!"),
        ("steps.csv", r"\+02:00", "", "is not an ISO 8601 time with an offset"),
        ("steps.csv", "T02:", "T23:", "not in the order of time"),
        ("summary.json", '"settings"', '"options"', "its settings is missing"),
    ],
)
def test_the_change_is_named(changed, file, pattern, replacement, message):
    with pytest.raises(InputError, match=f"{file} has been changed.*{message}"):
        len(open_results(changed(f"finished/{file}", pattern, replacement)).dispatch)


def test_a_last_row_is_not_dropped_in_silence(changed):
    with pytest.warns(DispatchWarning, match="last row is left out"):
        assert len(open_results(changed("finished/dispatch.csv", r"\n\Z", "")).dispatch) == 63


def test_no_rows_are_added_under_other_columns(changed, cli):
    folder = changed("interrupted/dispatch.csv", r"(?m)^(.*),(.*),(.*)$", r"\1,\3,\2")
    before = (folder / "dispatch.csv").read_bytes()
    status, text = cli("run", "--out", folder, "--resume")
    assert status == 2
    assert "dispatch.csv has been changed: its columns are not just time, unit, p_mw" in text
    assert (folder / "dispatch.csv").read_bytes() == before


def test_resuming_keeps_rows_that_were_quoted(changed, cli):
    folder = changed("interrupted/dispatch.csv", r"[^,\n]+", r'"\g<0>"')
    cli("run", "--out", folder, "--resume")
    assert len(open_results(folder).dispatch) == 16 * 4
