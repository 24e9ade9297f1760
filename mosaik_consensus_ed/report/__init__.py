"""Turns a result folder into `report.html`, a single page with headline figures, plots and tables.

`page.py` puts the page together. `view.py` reduces the folder to what a page can show, and
`figures.py` lists the figures that are drawn from that. Those over time share the frame in
`time_figure.py`.
"""
