"""Small workbooks that would grow when they are read."""

import struct
import zipfile

import openpyxl
import pandapower as pp
import pytest

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.inputs.grids.sources import load_net
from mosaik_consensus_ed.inputs.tables.rows import read_rows
from tests.helpers.grids import three_units

pytestmark = pytest.mark.slow
SHEET, END = "xl/worksheets/sheet1.xml", "</sheetData>"


def rows_of(cells, count):
    return "".join(f'<row r="{n}">{cells.format(n=n)}</row>' for n in range(10, 10 + count))


# By way of growing: the edits as part, mark and what goes before the mark; and the message.
GROWTHS = {
    "a far cell": (
        [(SHEET, END, '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')],
        "cell XFD1048576",
    ),
    "a far column": ([(SHEET, END, rows_of('<c r="XFD{n}"><v>1</v></c>', 2000))], "cell XFD10"),
    "a far row": ([(SHEET, END, '<row r="999999999999"><c><v>1</v></c></row>')], "1,048,576 rows"),
    "an endless row": ([(SHEET, END, f"<row>{'<c/>' * 500_000}</row>")], "XML tags"),
    "endless styles": ([("xl/styles.xml", "</cellXfs>", "<xf/>" * 400_000)], "XML tags"),
    "endless strings": ([("xl/sharedStrings.xml", "</sst>", "<si/>" * 400_000)], "XML tags"),
    "padding": ([(SHEET, END, " " * 30_000_000)], "bytes"),
    "one long text in many cells": (
        [
            ("xl/sharedStrings.xml", "</t>", "long " * 6000),
            (SHEET, END, rows_of('<c t="s"><v>0</v></c>' * 10, 1000)),
        ],
        "characters",
    ),
    "entities": ([(SHEET, "<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]>')], "entities"),
    "one sheet many times": (
        [("xl/workbook.xml", "</sheets>", '<sheet name="a" sheetId="9" r:id="rId1"/>' * 500)],
        "more sheets",
    ),
}


@pytest.fixture
def workbook(tmp_path):
    """Makes a grid's workbook, whose first sheet is also a table, with edits to its XML."""

    def make(edits, compression=zipfile.ZIP_DEFLATED):
        pp.to_excel(three_units(), str(path := tmp_path / "grid.xlsx"))
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for name, mark, text in edits:
            assert mark in parts[name]
            parts[name] = parts[name].replace(mark, text + mark, 1)
        with zipfile.ZipFile(path, "w", compression) as archive:
            for name in sorted(parts, key=lambda name: name == SHEET):
                archive.writestr(name, parts[name])
        assert path.stat().st_size < 100_000
        return path

    return make


@pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
@pytest.mark.parametrize("read", [load_net, read_rows])
class TestGrowth:
    @pytest.mark.parametrize("growth", GROWTHS)
    def test_it_is_refused(self, workbook, read, growth):
        edits, message = GROWTHS[growth]
        with pytest.raises(InputError, match=f"grid.xlsx.*{message}"):
            read(workbook(edits))

    def test_a_stated_size_is_not_believed(self, workbook, read):
        path = workbook(GROWTHS["padding"][0])
        data = bytearray(path.read_bytes())
        struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 1000)
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"unpacks to more than .* bytes"):
            read(path)

    def test_a_compression_that_cannot_be_unpacked_in_pieces(self, workbook, read):
        with pytest.raises(InputError, match="compresses"):
            read(workbook([], zipfile.ZIP_BZIP2))


@pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
def test_far_formatting_and_merged_cells_do_no_harm(workbook):
    merged = '<mergeCells><mergeCell ref="K9:XFD1048576"/></mergeCells>'
    path = workbook(
        [(SHEET, END, rows_of('<c r="XFD{n}" s="1"/>', 4000)), (SHEET, "<pageMargins", merged)]
    )
    assert list(load_net(path).bus.vn_kv) == [230] * 4
    assert read_rows(path).numbers == [1, 2, 3, 4, 5]


def test_a_large_table_of_equal_numbers_is_taken(tmp_path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for _ in range(3000):
        sheet.append([0] * 40)
    book.save(tmp_path / "zeros.xlsx")
    assert read_rows(tmp_path / "zeros.xlsx").cells == [["0"] * 40] * 3000
