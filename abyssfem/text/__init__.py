"""Text files and tables as people really save them."""

from abyssfem.text.decoding import read_text
from abyssfem.text.stratification import read_stratification

__all__ = ["read_stratification", "read_text"]
