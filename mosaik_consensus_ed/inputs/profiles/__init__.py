"""Turns files of time series into a study's schedule of powers, prices and commitment.

Files are read as they are published, so most of this folder finds out what a file means. What
cannot be told is refused, and what is only likely gets a warning. `sources.py` is the way in.

    Where are the data?        layout.py, with body, header, hours_across, long_format, columns,
                               time_columns and written_times
    When is each row?          times.py, with dated_times, step_times, stamps, numbering,
                               clock_changes and time_zones
    Which value per interval?  series.py, with window, resolution, rows_on_steps and counters;
                               files.py for several files
    In which unit?             powers.py, with measures, mentions, evidence and counter_signs;
                               price_units.py for prices
    Whose series is it?        owners.py, with places and lone_series
    What does each element do? schedule.py, with rules, named_series, scaling, simbench and
                               unit_series

The words that these files share:

    profile     a file, a pandas table or a built-in source of series of power. The modules that
                read layouts and times also use the word for a file of prices or commitment
    series      a column of numbers over time
    element     a row of one of the pandapower net's tables, such as a load or a generator
    zone        in a file with several rows for each time, the area or meter that a row is about.
                It is not a time zone
    measure     a series' unit of measure, such as kW. "Unit" means either that, or anything
                whose output the dispatch chooses
    time label  which end of its interval a row's time names: "start" or "end"
    wall time   a time as clocks show it, in seconds since 1970, and not converted to UTC
    instant     a time in seconds since 1970, in UTC
    position    a column's index in a table
"""
