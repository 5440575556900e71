"""Meshes from formulas, against exact areas and volumes."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from abyssfem.errors import InputError
from abyssfem.meshing import disc, rectangle, topology


def seamount(x, y):
    return 5500 - 3000 * np.exp(-(x**2 + y**2) / (2 * 5e4**2))


def flat(x, y):
    return 4000.0


def area(mesh):
    return topology.areas(mesh.points, mesh.triangles).sum()


def volume(mesh):
    return topology.areas(mesh.points, mesh.triangles) @ mesh.depth[mesh.triangles].mean(axis=1)


def holes(mesh):
    """From Euler's formula."""
    return (
        1
        - len(mesh.points)
        + len(np.unique(topology.keys(topology.sides(mesh.triangles))))
        - len(mesh.triangles)
    )


def test_default_seamount_is_graded_and_untouched():
    mesh = disc(3e5, seamount)
    assert 600 <= len(mesh.points) <= 2500
    assert np.array_equal(mesh.depth, seamount(*mesh.points.T))
    assert mesh.notes == []
    assert volume(mesh) == pytest.approx(np.pi * (5500 * 3e5**2 - 3000 * 2 * 5e4**2), rel=3e-3)
    edges = topology.sides(mesh.triangles)
    flank = np.abs(np.hypot(*mesh.points[edges[:, 0]].T) - 5e4) < 1.5e4
    assert topology.lengths(mesh.points, edges[flank]).mean() == pytest.approx(5e4 / 6, rel=0.15)
    assert topology.smallest_angles(mesh.points, mesh.triangles).min() > 28
    assert np.hypot(*mesh.points[mesh.boundary("coast")].T) == pytest.approx(3e5, rel=1e-5)


def test_given_resolution_is_uniform_and_estimated():
    estimates = []
    mesh = rectangle((6e5, 4e5), seamount, resolution=2e4, check=estimates.append)
    assert estimates == [pytest.approx(len(mesh.points), rel=0.1)]
    assert area(mesh) == pytest.approx(6e5 * 4e5, rel=1e-12)
    assert topology.lengths(mesh.points, topology.sides(mesh.triangles)) == pytest.approx(2e4, rel=0.4)
    for name, axis, value in (("west", 0, -3e5), ("east", 0, 3e5), ("south", 1, -2e5), ("north", 1, 2e5)):
        assert mesh.points[mesh.boundary(name), axis] == pytest.approx(value)
    with pytest.raises(InputError, match="coast, west, east"):
        mesh.boundary("inlet")


def test_bowl_ends_at_the_contour():
    mesh = disc(1e6, lambda x, y: 4000 * (1 - (x**2 + y**2) / 1e12), min_depth=1000)
    assert area(mesh) == pytest.approx(0.75 * np.pi * 1e12, rel=2e-3)
    assert mesh.depth[mesh.boundary("coast")] == pytest.approx(1000, rel=2e-3)


def test_formula_need_not_hold_beyond_the_rim():
    mesh = disc(1e6, lambda x, y: 4000 * np.sqrt(1 - (x**2 + y**2) / 1e12), resolution=1e5)
    assert mesh.depth.min() >= mesh.min_depth == 200
    assert "min_depth" in mesh.notes[0]


def test_island_is_kept_and_its_lagoon_dropped():
    def atoll(x, y):
        return 3000 - 4000 * np.exp(-(((np.hypot(x, y) - 1e5) / 4e4) ** 2))

    mesh = rectangle((8e5, 6e5), atoll, resolution=2.5e4, min_depth=500)
    shore = 1e5 + 4e4 * np.sqrt(np.log(4000 / 2500))
    assert holes(mesh) == 1
    assert area(mesh) == pytest.approx(8e5 * 6e5 - np.pi * shore**2, rel=2e-3)
    assert any("disconnected" in note for note in mesh.notes)


@pytest.mark.parametrize(("gap", "islands"), [(1e4, 1), (8e4, 2)])
def test_strait_is_closed_or_has_nodes_in_it(gap, islands):
    mesh = disc(
        4e5,
        lambda x, y: 500 + 0.05 * (np.hypot(np.abs(x) - 6e4 - gap / 2, y) - 6e4),
        resolution=3e4,
        min_depth=500,
    )
    assert holes(mesh) == islands
    edges, coast = topology.sides(mesh.triangles), mesh.boundary("coast")
    assert np.isin(edges, coast).all(axis=1).sum() == len(coast)


@pytest.mark.parametrize("island", [0, 4000])
def test_channel_ends_match(island):
    def ridge(x, y):
        return (
            2000 + 800 * np.cos(2 * np.pi * x / 2e6) - island * np.exp(-((abs(x) - 1e6) ** 2 + y**2) / 1e10)
        )

    mesh = rectangle((2e6, 8e5), ridge, periodic=True)
    east = np.flatnonzero(mesh.twin != np.arange(len(mesh.twin)))
    assert set(east) == set(mesh.boundary("east").ravel())
    assert (mesh.points[east] - mesh.points[mesh.twin[east]] == [mesh.period, 0]).all()
    assert np.array_equal(mesh.depth, mesh.depth[mesh.twin])
    assert not np.isin(topology.keys(mesh.boundary("coast")), topology.keys(mesh.boundary("west"))).any()


def test_smoothing_damps_a_wave_as_a_gaussian_does():
    k = 2 * np.pi / 5e5
    mesh = rectangle((1e6, 3e5), lambda x, y: 2000 + 800 * np.cos(k * x), periodic=True, smoothing=8e4)
    assert mesh.depth == pytest.approx(
        2000 + 800 * np.exp(-((k * 8e4) ** 2) / 2) * np.cos(k * mesh.points[:, 0]), abs=1
    )
    assert "smoothed" in mesh.notes[0]


@pytest.mark.parametrize(
    ("depth", "options", "message"),
    [
        (lambda x, y: -seamount(x, y), {}, "`depth`.*no water"),
        (lambda x, y: np.sqrt(x), {}, "`depth` is not finite"),
        (flat, {"min_depth": 5000}, "`depth` is at most"),
        (flat, {"resolution": 30}, "limit is 2,000,000"),
        (flat, {"resolution": 1e7}, "wider than the basin"),
        (lambda x, y: 3000 + x / 1000, {"periodic": True}, "repeats in x"),
    ],
)
def test_bad_input(depth, options, message):
    with pytest.raises(InputError, match=message):
        rectangle((1e6, 1e6), depth, **options)


def test_gmsh_is_silent_and_repeats_itself(capfd):
    handler = signal.getsignal(signal.SIGINT)
    first, second = (disc(2e5, seamount, resolution=4e4) for _ in range(2))
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.triangles, second.triangles)
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler


def test_import_is_light():
    code = "import sys, abyssfem.meshing as m; m.is_mesh('a'); "
    code += "assert not {'gmsh', 'meshio', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
