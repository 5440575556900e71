"""Each term of the equations, once. φ is a test function, and ∇ is horizontal."""
