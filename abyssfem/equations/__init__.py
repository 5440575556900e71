"""The weak forms: named terms in `terms/`, and one file for each set of equations that sums them.

z is up. Every term has the sign that it has on the left of ∂c/∂t + … = 0.
"""
