"""Read a basin or a section from a mesh file."""
