"""Text files and tables as people really save them."""

from abyssfem.data.text.decoding import read_text
from abyssfem.data.text.stratification import read_stratification

__all__ = ["read_stratification", "read_text"]
