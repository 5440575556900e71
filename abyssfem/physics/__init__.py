"""Parameters, closures and weak forms.

z is up. Every form is a residual, with the sign that it has on the left of ∂c/∂t + … = 0.
"""
