"""Profiles, transports and budgets, derived from a result. Nothing here needs Firedrake."""
