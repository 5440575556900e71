"""Depths and users' meshes, turned into the grids that the equations are solved on."""
