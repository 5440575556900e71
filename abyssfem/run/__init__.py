"""A run: the time loop, the sampling of its fields, its output and its checkpoints."""
