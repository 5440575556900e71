"""Fields, transports and budgets: sampled from a running model, or derived from its output."""
