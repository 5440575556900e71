"""Make a basin's mesh: find its coast, place nodes along it, and fill it with triangles."""
