"""The seamount on an unstructured mesh, against the axisymmetric run. --quick is coarser."""

import numpy as np
from _common import SEAMOUNT, finish, panels, relative_rms, run
from _comparison import quick

import abyssfem as ab


def main(coarse=False):
    exact = run(ab.Axisymmetric(SEAMOUNT, "200 km"), "5 years").isel(time=-1)
    domain = ab.Basin(SEAMOUNT, radius="200 km", resolution="20 km" if coarse else "10 km")
    state = run(domain, "5 years").isel(time=-1)

    r = np.hypot(state.x, state.y).clip(min=1)
    outward = (state.bl_transport_x * state.x + state.bl_transport_y * state.y) / r
    around = (state.v * state.x - state.u * state.y) / r
    pairs = {
        "b′ at the floor (m s⁻²)": (state.b_anomaly[0], exact.b_anomaly[0]),
        "Azimuthal flow at the surface (m s⁻¹)": (around[-1], exact.v[-1]),
        "Layer transport (m² s⁻¹)": (outward, exact.bl_transport),
    }
    figure, row = panels(1, 3, (12, 3.6))
    numbers = {}
    for axes, (label, (nodes, curve)) in zip(row, pairs.items(), strict=True):
        axes.plot(r / 1e3, nodes, ".", color="#7fb2e5", markersize=4, label="3D, every node")
        axes.plot(exact.x / 1e3, curve, "k", linewidth=1, label="axisymmetric")
        axes.set(xlabel="Radius (km)", ylabel=label)
        numbers[f"RMS error of {label.partition(' (')[0]}"] = relative_rms(
            nodes, np.interp(r, exact.x, curve)
        )
    row[0].legend()
    return finish(figure, "seamount_3d", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
