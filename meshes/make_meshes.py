"""Write the sample meshes in this folder: python meshes/make_meshes.py

All but the last are made with gmsh directly, as a user would make them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from abyssfem.data import open_bathymetry
from abyssfem.meshing import from_chart, write_mesh

HERE = Path(__file__).parent
geo = gmsh.model.geo


@contextmanager
def writing(name: str, version: float = 4.1) -> Iterator[None]:
    """A fresh gmsh model, saved at the end."""
    gmsh.initialize([], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    yield
    gmsh.write(str(HERE / name))
    gmsh.finalize()


def move_nodes(move: Callable[[float, float], tuple[float, float, float]]) -> None:
    """Give each node new coordinates from its x and y."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    for tag, (x, y, _) in zip(tags, coordinates.reshape(-1, 3), strict=True):
        gmsh.model.mesh.setNode(tag, move(x, y), [])


def box(west: float, east: float, south: float, north: float, names: list[str]) -> list[int]:
    """A rectangle, with its sides named anticlockwise from the lower one."""
    points = [geo.addPoint(x, y, 0) for x, y in ((west, south), (east, south), (east, north), (west, north))]
    lines = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    water = geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    for line, name in zip(lines, names, strict=True):
        gmsh.model.addPhysicalGroup(1, [line], name=name)
    gmsh.model.addPhysicalGroup(2, [water], name="water")
    return lines


def ridge_section() -> None:
    """The ridge H = 2000 + 800 cos(2πx / 2000 km), in metres in the x-y plane, with ends that match."""
    width, stretch = 1.5, 2.0

    def to_ridge(x: float, y: float) -> tuple[float, float, float]:
        depth = 2000 + 800 * np.cos(2 * np.pi * x / width)
        return 2e6 * x / width, depth * (np.expm1(stretch * y) / np.expm1(stretch) - 1), 0

    # gmsh makes equilateral triangles, so mesh a box and then press it into the ridge's shape.
    with writing("ridge_section.msh"):
        _, right, _, left = box(0, width, 0, 1, ["floor", "right", "surface", "left"])
        gmsh.model.mesh.setPeriodic(1, [right], [left], [1, 0, 0, width, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: 0.018 + 0.034 * y)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        move_nodes(to_ridge)


def seamount_plan() -> None:
    """A seamount in a disc of radius 200 km, in metres, with the floor's elevation as z."""
    with writing("seamount_plan.msh", version=2.2):
        water = gmsh.model.occ.addDisk(0, 0, 0, 2e5, 2e5)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1], name="coast")
        gmsh.model.addPhysicalGroup(2, [water], name="water")
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: max(1e4, np.hypot(x, y) / 8))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        move_nodes(lambda x, y: (x, y, 3000 * np.exp(-(x**2 + y**2) / (2 * 5e4**2)) - 5500))


def flank_lonlat() -> None:
    """A box on the flank of the Mid-Atlantic Ridge, in degrees and with no depths."""
    with writing("flank_lonlat.msh"):
        box(-28, -14, -26, -16, ["south", "east", "north", "west"])
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.7)
        gmsh.model.mesh.generate(2)


def bowl_tetrahedra() -> None:
    """A spherical bowl of radius 1 and depth 1/2, whose depth falls to zero at the coast."""
    with writing("bowl_tetrahedra.msh"):
        water = gmsh.model.occ.addSphere(0, 0, 0.75, 1.25, angle2=-np.arcsin(0.6))
        gmsh.model.occ.synchronize()
        for _, face in gmsh.model.getEntities(2):
            top = gmsh.model.getType(2, face) == "Plane"
            gmsh.model.addPhysicalGroup(2, [face], name="surface" if top else "bottom")
        gmsh.model.addPhysicalGroup(3, [water], name="water")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.13)
        gmsh.model.mesh.generate(3)


def brazil_basin() -> None:
    """What `abyssfem mesh` writes. The depths are from ETOPO5 (NOAA, 1988)."""
    chart = open_bathymetry(HERE / "brazil_basin.nc")
    mesh = from_chart(chart, (-40, -12, -32, -5), resolution=150e3, coast="wall")
    write_mesh(mesh, HERE / "brazil_basin_150km.msh")


if __name__ == "__main__":
    for make in (ridge_section, seamount_plan, flank_lonlat, bowl_tetrahedra, brazil_basin):
        make()
