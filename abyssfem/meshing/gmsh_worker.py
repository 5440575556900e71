"""A script that runs gmsh on the job in the current folder.

gmsh keeps global state, resets signal handlers and carries its own PETSc. In a process of its own it can
disturb neither Firedrake nor a user's gmsh session.
"""

import os

import numpy as np

OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,
    "Mesh.RandomSeed": 1,
    "Mesh.Smoothing": 5,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
}


def main() -> None:
    """Fill the rings of job.npz with triangles of the sizes in size.bin, and write mesh.npz."""
    import gmsh

    job = np.load("job.npz")
    gmsh.initialize([], readConfigFiles=False)
    for name, value in OPTIONS.items():
        gmsh.option.setNumber(name, value)
    geo = gmsh.model.geo
    surfaces: list[list[int]] = []
    for ring, outer in zip(np.split(job["points"], job["starts"]), job["outer"], strict=True):
        corners = [geo.addPoint(x, y, 0) for x, y in ring]
        lines = [geo.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        if outer:
            surfaces.append([])
        surfaces[-1].append(geo.addCurveLoop(lines))
    for loops in surfaces:
        geo.addPlaneSurface(loops)
    geo.synchronize()

    field = gmsh.model.mesh.field
    size = field.add("Structured")
    field.setString(size, "FileName", os.path.abspath("size.bin"))
    field.setNumber(size, "TextFormat", 0)
    field.setAsBackgroundMesh(size)
    gmsh.model.mesh.generate(2)

    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()), 2))
    points[tags - 1] = coordinates.reshape(-1, 3)[:, :2]
    triangles = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3).astype(np.int64) - 1
    np.savez("mesh.npz", points=points, triangles=triangles)
    gmsh.finalize()


if __name__ == "__main__":
    main()
