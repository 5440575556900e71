"""A finite-element model of the abyssal ocean."""
