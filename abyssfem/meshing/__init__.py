"""Triangle meshes of basins and sections: made from formulas or charts, or read from files.

Lengths are in metres and depths are positive down. Nothing here needs Firedrake.
"""

import lazy_loader

# The names in __init__.pyi are loaded on first use, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
