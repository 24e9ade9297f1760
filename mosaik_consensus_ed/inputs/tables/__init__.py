"""Reads CSV, TSV and xlsx files, however they were saved, as rows of text.

Profiles, cost tables, graphs and loss coefficients are all read through this folder. It knows
nothing of what a table means.

    text.py       from bytes to text, in whichever encoding
    workbook.py   the cells of an xlsx file, within size limits
    rows.py       either kind of file as numbered rows
    numbers.py    from a cell's text to its number, with either decimal mark
"""
