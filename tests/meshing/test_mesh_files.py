"""One known floor, written in many ways, must read back the same; bad files must be refused."""

import json
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from abyssfem.errors import InputError
from abyssfem.meshing import describe, is_mesh, read_plan, read_section, rectangle, topology, write_mesh
from abyssfem.meshing.read import files

MESHES = Path(__file__).parents[2] / "meshes"
RIDGE = MESHES / "ridge_section.msh"
FORMS = ["2.2-0", "2.2-1", "4.1-0", "4.1-1"]

# Files as gmsh itself writes them: shuffled node numbers, and a curve in two groups while others are in none.
GMSH = """
import gmsh, numpy as np
gmsh.initialize([], readConfigFiles=False)
option, model = gmsh.option.setNumber, gmsh.model
option("General.Terminal", 0); option("Mesh.SaveAll", 0); option("Mesh.MeshSizeMax", 1e5)
model.occ.addRectangle(0, 0, 0, 1e6, 5e5); model.occ.synchronize()
model.addPhysicalGroup(1, [4], 7, "inlet"); model.addPhysicalGroup(1, [2, 4], 8)
model.addPhysicalGroup(2, [1], 9)
option("Mesh.SecondOrderLinear", 1); model.mesh.generate(2); model.mesh.setOrder(2)
option("Mesh.SaveAll", 1); gmsh.write("all.msh"); option("Mesh.SaveAll", 0); model.mesh.setOrder(1)
tags = model.mesh.getNodes()[0]
model.mesh.renumberNodes(tags, np.random.default_rng(0).permutation(tags))
tags, xyz, _ = model.mesh.getNodes()
view = gmsh.view.add("Depth")
gmsh.view.addHomogeneousModelData(view, 0, model.getCurrent(), "NodeData", tags, 2000 + xyz[::3] / 1000)
for version in (2.2, 4.1):
    for binary in (0, 1):
        option("Mesh.MshFileVersion", version); option("Mesh.Binary", binary)
        gmsh.view.write(view, f"{version}-{binary}.msh")
option("Mesh.SaveParametric", 1); option("Mesh.Binary", 0)
for version in (2.2, 4.1):
    option("Mesh.MshFileVersion", version); gmsh.write(f"parametric-{version}.msh")
option("Mesh.SaveParametric", 0); option("Mesh.PartitionCreateGhostCells", 1); model.mesh.partition(3)
for version in (2.2, 4.1):
    for binary in (0, 1):
        option("Mesh.MshFileVersion", version); option("Mesh.Binary", binary)
        gmsh.write(f"partitioned-{version}-{binary}.msh")
option("Mesh.PartitionSplitMeshFiles", 1); gmsh.write("split.msh"); option("Mesh.PartitionSplitMeshFiles", 0)
option("Mesh.SaveAll", 1)
gmsh.clear(); option("Mesh.MeshSizeMax", 0.2)
model.occ.addCylinder(0, 0, -0.5, 0, 0, 0.5, 1); model.occ.synchronize()
model.addPhysicalGroup(2, [1], name="wall")
model.mesh.generate(3); gmsh.write("tank.msh")
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    subprocess.run([sys.executable, "-c", GMSH], cwd=folder, check=True)
    return folder


@pytest.fixture
def save(tmp_path):
    def write(points, triangles, name="mesh.msh", **data):
        options = {"file_format": "gmsh22", "binary": True} if name.endswith(".msh") else {}
        meshio.Mesh(points, [("triangle", triangles)], data).write(tmp_path / name, **options)
        return tmp_path / name

    return write


def lattice(n=9):
    """The unit square."""
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, n), np.linspace(0, 1, n)))
    k = np.arange(n * n).reshape(n, n)[:-1, :-1].ravel()
    return x, y, np.vstack([np.c_[k, k + 1, k + n + 1], np.c_[k, k + n + 1, k + n]])


X, Y, CELLS = lattice()
H = 2000 + 1000 * X + 500 * Y
FLAT = np.c_[1e6 * X, 1e6 * Y, 0 * X]


def volume(mesh):
    return topology.areas(mesh.points, mesh.triangles) @ mesh.depth[mesh.triangles].mean(axis=1)


@pytest.mark.parametrize("form", FORMS)
def test_gmsh_formats(made, form):
    mesh = read_plan(made / f"{form}.msh", boundaries={"open": 7, "ends": 8})
    assert mesh.depth == pytest.approx(2000 + mesh.points[:, 0] / 1000)
    assert volume(mesh) == pytest.approx(2500 * 5e11)
    assert mesh.points[mesh.boundary("open"), 0] == pytest.approx(0)
    assert topology.lengths(mesh.points, mesh.boundary("ends")).sum() == pytest.approx(1e6)
    with pytest.raises(InputError, match=r'"inlet" \(7\), 8'):
        read_plan(made / f"{form}.msh", boundaries={"open": "outlet"})


@pytest.mark.parametrize("form", FORMS)
def test_truncated_files(made, form, tmp_path, capfd):
    content = (made / f"{form}.msh").read_bytes()
    for end in np.linspace(0, content.index(b"$EndNodeData") + 5, 25).astype(int):
        (tmp_path / "cut.msh").write_bytes(content[:end])
        with pytest.raises(InputError, match=r"cut\.msh"):
            read_plan(tmp_path / "cut.msh")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["parametric-2.2", "parametric-4.1", *(f"partitioned-{f}" for f in FORMS)])
def test_parametric_and_partitioned_files(made, name):
    mesh = read_plan(made / f"{name}.msh", depth=lambda x, y: 3000, boundaries={"ends": 8})
    assert volume(mesh) == pytest.approx(3000 * 5e11)
    for boundary, length in (("inlet", 5e5), ("ends", 1e6), ("coast", 3e6)):
        assert topology.lengths(mesh.points, mesh.boundary(boundary)).sum() == pytest.approx(length)


def test_one_partition_is_not_taken_for_the_whole(made):
    with pytest.raises(InputError, match="only some of the partitions"):
        read_plan(made / "split_2.msh", depth=lambda x, y: 3000)


def test_gmsh_runs_no_script_in_or_beside_a_file(made, tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran";\n'.encode()
    content = (made / "4.1-0.msh").read_bytes()
    (tmp_path / "a.msh").write_bytes(b"$Comments\n" + script + b"$EndComments\n" + content)
    for name in ("a.msh.opt", "a.geo"):
        (tmp_path / name).write_bytes(script)
    assert volume(read_plan(tmp_path / "a.msh")) == pytest.approx(2500 * 5e11)
    with pytest.raises(InputError, match="not a mesh"):
        read_plan(tmp_path / "a.geo")
    assert not (tmp_path / "ran").exists()


def test_second_order_mesh_with_ungrouped_cells(made):
    mesh = read_plan(made / "all.msh", depth=lambda x, y: 3000)
    assert volume(mesh) == pytest.approx(3000 * 5e11)
    assert len(mesh.boundary("inlet")) == 5
    with pytest.raises(InputError, match="holds no depths"):
        read_plan(made / "all.msh")


@pytest.mark.parametrize(
    ("points", "data", "options"),
    [
        (np.c_[1e6 * X, 1e6 * Y, -H], {}, {}),
        (np.c_[1e6 * X, 1e6 * Y, H], {}, {}),
        (np.c_[1e6 * X, 1e6 * Y, -H], {}, {"variable": "z", "positive": "up"}),
        (FLAT, {"depth": H, "temperature": X}, {}),
        (FLAT, {"elevation": -H}, {}),
        (FLAT, {"zb": -H}, {"variable": "zb"}),
        (np.c_[X, Y, -H / 4000], {}, {"scale": (1e6, 4000)}),
        (np.c_[1e3 * X, 1e3 * Y, -H / 1e3], {}, {"scale": 1000}),
        (np.c_[X, Y, 0 * X], {}, {"scale": 1e6, "depth": lambda x, y: 2000 + x / 1000 + y / 2000}),
    ],
)
def test_conventions(save, points, data, options):
    mesh = read_plan(save(points, CELLS, **data), **options)
    assert mesh.depth == pytest.approx(H)
    assert mesh.points == pytest.approx(FLAT[:, :2])


def test_other_format(save):
    path = save(FLAT, CELLS, "mesh.vtu", depth=H)
    assert is_mesh(path)
    assert read_plan(path).depth == pytest.approx(H)


@pytest.mark.parametrize(
    ("points", "data", "message"),
    [
        (np.c_[X, Y, -H / 4000], {}, "scale"),
        (np.c_[X, Y, -H], {}, "scale"),
        (np.c_[1e3 * X, 1e3 * Y, -H], {}, "scale"),
        (np.c_[1e6 * X, 1e6 * Y, -H / 1000], {}, "scale"),
        (np.c_[50 * X, 50 * Y, -H], {}, "coordinates"),
        (FLAT, {"elevation": H}, "all land"),
        (np.c_[1e6 * X, 1e6 * Y, H - 2700], {}, "positive"),
        (FLAT, {"zb": H}, "zb.*variable"),
        (FLAT, {"depth": np.where(X > 0.9, np.nan, H)}, "no value"),
        (np.c_[1e6 * X, 0 * X, -3000 * Y], {}, "section"),
    ],
)
def test_doubt_stops(save, points, data, message):
    with pytest.raises(InputError, match=message):
        read_plan(save(points, CELLS, **data))


def test_horizontal_scale_does_not_swell_depths(save):
    with pytest.raises(InputError, match="3500 km deep"):
        read_plan(save(np.c_[1e3 * X, 1e3 * Y, -H], CELLS), scale=1000)


def test_lonlat_across_the_date_line(save):
    lon = 175 + 10 * X
    path = save(np.c_[(lon + 180) % 360 - 180, -30 + 10 * Y, -H], CELLS)
    mesh = read_plan(path)
    assert mesh.lonlat[:, 0] == pytest.approx(lon)
    sphere = 6371e3**2 * np.radians(10) * (np.sin(np.radians(30)) - np.sin(np.radians(20)))
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(sphere, rel=5e-3)
    assert describe(path, at=(-178, -24))["depth"] == pytest.approx(3000, abs=2)


def test_mending(save):
    points = np.c_[1e6 * X, 1e6 * Y, -H]
    cells = CELLS.copy()
    cells[::3] = cells[::3, ::-1]
    cells[1, 0] = len(points)
    pond = [[2e6, 0, -900], [2.1e6, 0, -900], [2e6, 1e5, -900]]
    extra = np.vstack([points, points[CELLS[1, 0]], [9e9, 9e9, 0], pond])
    mesh = read_plan(save(extra, np.vstack([cells, len(points) + np.arange(2, 5)])))
    assert len(mesh.points) == len(points)
    assert volume(mesh) == pytest.approx(2750e12)
    for word in ("unused", "repeated", "Turned", "disconnected"):
        assert any(word in note for note in mesh.notes)
    with pytest.raises(InputError, match=r"degenerate.*number 129 near \(125000, 0\)"):
        read_plan(save(points, np.vstack([CELLS, [0, 1, 2]])))
    with pytest.raises(InputError, match="overlap"):
        read_plan(save(points, np.vstack([CELLS, [0, 1, 9]])))


def test_smoothing_a_periodic_file(save):
    x, y, cells = lattice(41)
    wave = np.sin(2 * np.pi * x)
    mesh = read_plan(save(np.c_[1e6 * x, 1e6 * y, -2000 - 500 * wave], cells), periodic=True, smoothing=1e5)
    assert mesh.period == 1e6
    assert mesh.depth == pytest.approx(2000 + 500 * np.exp(-((0.2 * np.pi) ** 2) / 2) * wave, abs=3)


def test_channel_round_trip(tmp_path):
    mesh = rectangle((1e6, 4e5), lambda x, y: 3000 + y / 100, periodic=True, resolution=1e5)
    write_mesh(mesh, tmp_path / "channel.msh")
    np.testing.assert_equal(
        vars(read_plan(tmp_path / "channel.msh")) | {"source": ""}, vars(mesh) | {"floor": None}
    )
    with pytest.raises(InputError, match="there is no folder"):
        write_mesh(mesh, tmp_path / "missing" / "channel.msh")


def test_tetrahedra(made):
    bowl = read_plan(MESHES / "bowl_tetrahedra.msh", scale=(1e6, 8000))
    assert volume(bowl) == pytest.approx(np.pi * 0.5 * (3 + 0.25) / 6 * 1e12 * 8000, rel=0.02)
    assert bowl.depth[bowl.boundary("coast")] == pytest.approx(bowl.min_depth)
    assert any("deepened" in note for note in bowl.notes)
    tank = read_plan(made / "tank.msh", scale=(1e6, 8000))
    assert tank.depth == pytest.approx(4000)
    assert volume(tank) == pytest.approx(np.pi * 1e12 * 4000, rel=0.01)
    assert len(tank.boundary("wall")) == len(tank.boundary("coast"))


def test_ridge_section():
    mesh = read_section(RIDGE, boundaries={"floor": "floor", "surface": 3})
    assert mesh.floor_depth == pytest.approx(2000 + 800 * np.cos(2 * np.pi * mesh.floor_x / 2e6))
    assert topology.areas(mesh.points, mesh.triangles).sum() == pytest.approx(2000 * 2e6)
    right = np.unique(mesh.boundaries["right"])
    assert mesh.points[mesh.twins()[right]] == pytest.approx(mesh.points[right] - [2e6, 0], abs=1e-6)
    for names, message in (
        ({"floor": "bed"}, '"floor" \\(1\\)'),
        ({"floor": "left"}, "leaves out"),
        ({"top": 3}, "surface"),
    ):
        with pytest.raises(InputError, match=message):
            read_section(RIDGE, boundaries=names)


SECTION = np.c_[1e6 * X, -(2000 + 1000 * X) * Y]


@pytest.mark.parametrize(
    ("points", "scale"),
    [
        (np.c_[SECTION, 0 * X], None),
        (np.c_[SECTION[:, 0], 0 * X, SECTION[:, 1]], None),
        (np.c_[SECTION * [1, -1], 0 * X], None),
        (np.c_[SECTION + np.array([0, 3000]), 0 * X], None),
        (np.c_[SECTION / [1e6, 3000], 0 * X], (1e6, 3000)),
    ],
)
def test_section_conventions(save, points, scale):
    path = save(points, CELLS)
    mesh = read_section(path, scale=scale)
    assert mesh.points == pytest.approx(SECTION, abs=1e-6)
    assert describe(path, at=[3e5], scale=scale)["depth"] == pytest.approx(2300)
    with pytest.raises(InputError, match="cannot be periodic"):
        mesh.twins()


def test_bad_sections(save):
    with pytest.raises(InputError, match="scale"):
        read_section(save(np.c_[SECTION / [1e3, 1], 0 * X], CELLS))
    with pytest.raises(InputError, match="hole"):
        read_section(save(np.c_[SECTION, 0 * X], np.delete(CELLS, 27, axis=0)))
    with pytest.raises(InputError, match="not a section"):
        read_section(MESHES / "seamount_plan.msh")


@pytest.mark.parametrize("path", sorted(MESHES.glob("*.msh")), ids=lambda path: path.name)
def test_samples_are_described(path):
    facts = json.loads(json.dumps(describe(path), allow_nan=False))
    assert facts["kind"].startswith(
        {"ridge": "section", "bowl": "tetra"}.get(path.name.split("_")[0], "plan")
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", b"", "empty"),
        ("a.msh", b"Point(1) = {0, 0, 0};", "not a mesh"),
        ("a.nc", b"CDF\x01\0\0", "cannot be read as NetCDF"),
        ("a.vtu", b"<VTKFile", "not a mesh"),
        (
            "a.msh",
            b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9000000000\n$EndNodes\n$Elements\n$EndElements\n",
            "limit",
        ),
    ],
)
def test_wrong_files(tmp_path, capfd, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_plan(tmp_path / name)
    assert capfd.readouterr() == ("", "")


def test_oversized_file(monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        describe(RIDGE)


def test_is_mesh():
    assert is_mesh(RIDGE)
    assert not is_mesh(MESHES / "global_1deg.nc")
