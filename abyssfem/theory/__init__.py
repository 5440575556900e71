"""Closed forms from the papers, in SI units. They need NumPy and SciPy only.

x points upslope and y along the isobaths, so with f > 0 a current V > 0 drives its Ekman layer downslope.
"""

from abyssfem.theory import narrow, pumping, shelfbreak, shutdown, spindown

__all__ = ["narrow", "pumping", "shelfbreak", "shutdown", "spindown"]
