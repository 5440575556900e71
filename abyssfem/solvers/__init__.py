"""Time stepping, and the nonlinear and linear solves within a step. They know no physics."""
