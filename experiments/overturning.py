"""The equilibrium overturning of a basin fed from the south, under two stratifications.

Drake et al. (2020) ask how stratification shapes the upwelling that bottom-intensified mixing drives.
A sponge in the south holds the initial profile, and is where water is young. --quick is coarser.
"""

import numpy as np
from _common import finish, panels, run
from _comparison import quick

import abyssfem as ab

DEPTH = "3250 - 750*cos(2*pi*x/1.5e6)"
SOUTH = "(1 - tanh((y + 1.2e6)/1e5))/(2*30*day)"
PROFILES = {"constant": 1e-6, "exponential": "1e-6*exp((z + 3000)/1500)"}


def main(coarse=False):
    domain = ab.Basin(DEPTH, size=["3000 km", "3000 km"], resolution="250 km" if coarse else "120 km")
    age = ab.ideal_age(sponges=[ab.Sponge(SOUTH, 0)])

    figure, rows = panels(2, 3, (13, 7))
    numbers = {}
    for (name, N2), (left, middle, right) in zip(PROFILES.items(), rows, strict=True):
        result = run(domain, "steady", N2=N2, f=-7e-5, beta=2e-11, sponges=[ab.Sponge(SOUTH)], tracers=[age])
        state, cell = result.isel(time=-1), ab.overturning(result)
        # Classes must be wider than the floor's buoyancy changes in one cell.
        rates = ab.transformation(result, width=float(state.b[0].max() - state.b[0].min()) / 6)

        # Each class is drawn at its depth in the sponge's profile.
        deepest = state.isel(node=int(state.depth.argmax("node")))
        depth = -np.interp(rates[rates.boundary_layer.dims[0]], deepest.b - deepest.b_anomaly, deepest.z)
        mixing = rates.boundary_layer + rates.interior
        curves = {"boundary layer": rates.boundary_layer, "interior": rates.interior, "both": mixing}
        for label, values in (curves | {"numerical": rates.stabilisation + rates.advection}).items():
            left.plot(values, depth, label=label)
        left.set(xlabel="Upwelling (Sv)", ylabel="Depth of the class in the south (m)", ylim=(4000, 1000))
        left.set_title(f"{name.capitalize()} N²", loc="left")
        left.grid(alpha=0.3)
        psi = cell.psi.transpose(..., "y")
        limit = float(abs(psi).max())
        levels = np.linspace(-limit, limit, 18)
        filled = middle.contourf(cell.y / 1e3, -psi[psi.dims[0]], psi, levels, cmap="cmo.balance")
        figure.colorbar(filled, label="Overturning (Sv)", format="%.2f")
        middle.set(xlabel="y (km)", ylabel="Depth (m)", ylim=(4000, 0))
        ages = right.tricontourf(
            state.x / 1e3, state.y / 1e3, state.triangles, state.age[2], 16, cmap="cmo.matter"
        )
        figure.colorbar(ages, label="Age just above the floor (years)")
        right.set(xticks=[-1000, 0, 1000], xlabel="x (km)", ylabel="y (km)")
        numbers |= {
            f"{name}: most upwelling in the layer (Sv)": float(rates.boundary_layer.max()),
            f"{name}: most net upwelling (Sv)": float(mixing.max()),
            f"{name}: greatest age (years)": float(state.age.max()),
        }
    rows[0, 0].legend()
    return finish(figure, "overturning", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
