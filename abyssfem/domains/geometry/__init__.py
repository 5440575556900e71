"""A grid in Firedrake, with the gradients, k× and integrals that the equations are written in."""
