"""A judge of convex solvers, and exact solvers for bounded polynomial approximation.

The public names are listed in ``__init__.pyi`` and imported on first use, so that
``import bernbench`` stays instant.
"""

import sys

import lazy_loader

from bernbench.moved import MovedModules

sys.meta_path.insert(0, MovedModules())
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
