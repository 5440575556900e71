"""A finite-element model of the abyssal ocean's circulation, with effective boundary layers."""

import lazy_loader

# The names in __init__.pyi are loaded on first use, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
