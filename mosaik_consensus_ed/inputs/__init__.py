"""Reads what a user gives, checks it, and turns it into the plain data of `model`.

tables/     any CSV or xlsx file, as rows of text
grids/      pandapower nets, MATPOWER cases and cost tables, as a power system
profiles/   time series of power, prices and commitment, as a schedule
graphs.py   which agent talks to which
losses.py   Kron's loss coefficients, for a study without a grid

A *power system* is a grid with its *units*, which are all things whose output the dispatch chooses.
A *schedule* holds the values of the time series for each interval of a study.
"""
