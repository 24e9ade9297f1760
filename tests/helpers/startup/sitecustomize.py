"""Saves each process of the tests some seconds.

numba keeps pandapower's compiled functions on disk, and the garbage collector runs less often.
Python imports this file as it starts, since `caches.py` puts its folder on `PYTHONPATH`.
"""

import contextlib
import gc
import sys
from importlib.machinery import PathFinder, SourceFileLoader

MODULES = (
    "pandapower.build_bus",
    "pandapower.pf.create_jacobian_numba",
    "pandapower.pf.dSbus_dV_numba",
    "pandapower.pf.makeYbus_numba",
    "pandapower.pf.pfsoln_numba",
)


def enable_caching(module):
    for member in vars(module).values():
        if hasattr(member, "enable_caching"):
            with contextlib.suppress(RuntimeError):  # no cache folder can be written
                member.enable_caching()


class CachingLoader(SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        enable_caching(module)


class Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name not in MODULES:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec:
            spec.loader = CachingLoader(name, spec.origin)
        return spec


sys.meta_path.insert(0, Finder)
gc.set_threshold(100_000, 50, 100)  # as conftest.py does
