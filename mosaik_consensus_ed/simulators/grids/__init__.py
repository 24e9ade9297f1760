"""The grid simulators: an adapter for each that others wrote, and this package's own two.

An *adapter* tells the dispatch which pandapower net a grid simulator runs, and which of its mosaik
attributes are meters and inputs. No other code knows a simulator's attributes. `adapter.py` has the
base class, and `known.py` chooses among those of `pandapower_2.py`, `pypower.py`, `midas.py` and
`old_pandapower.py`.

The package's own simulators are `GridSimulator` in `switchable.py`, which has an entity for each
element, and `OneEntityGrid` in `one_entity.py`, which is faster and serves most studies.
"""
