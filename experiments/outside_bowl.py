"""The bowl of Peterson & Callies' resolved nuPGCM run (github.com/hgpeterson/PetersonCallies2025).

Their run has an aspect ratio of ½, and ours of nearly zero. To first order theirs multiplies the vertical
mixing of b′ by Γ = 1 + (r/L)² but not that of the initial profile, and thickens the layer by Γ^¾. The second
run of each pair copies that. --quick is coarser.
"""

from _common import finish, panels
from _comparison import quick

import abyssfem as ab

L, N2, NU, DURATION, UNIT = 1e6, 1e-6, 0.64, 62_500, 6.4e8
KAPPA, GAMMA = "10.24*(0.01 + exp(-height/400))", f"(1 + (r/{L})**2)"
# Their least ψ, by β.
THEIRS = {0: -0.0364, 1: -0.0170}


def main(coarse=False):
    resolution = "140 km" if coarse else "60 km"
    bowl = ab.Basin(f"4000*(1 - (r/{L})**2)", radius=L, resolution=resolution, min_depth=200, layers=8)

    def model(beta, **options):
        # Naming a stabilisation leaves the equations bare, as theirs are.
        return ab.Model(bowl, f=1e-4, beta=1e-10 * beta, N2=N2, stabilisation=1e-7, **options)

    figure, rows = panels(2, 2, (10, 8))
    numbers = {}
    for row, (beta, theirs) in zip(rows, THEIRS.items(), strict=True):
        flat = model(beta, diffusivity=KAPPA, viscosity=NU).run(DURATION, progress=False)
        # The flow hardly moves b′ in this time. So mixing Γ times as strong makes Γ times their b′.
        mixed = model(beta, diffusivity=f"{GAMMA}*{KAPPA}", viscosity=NU).run(DURATION, progress=False)
        mixed["b"] -= mixed.b_anomaly * (1 - 1 / (1 + (mixed.x**2 + mixed.y**2) / L**2))
        tall = model(beta, diffusivity=KAPPA, viscosity=f"{NU}*{GAMMA}**1.5", initial=mixed).snapshot()
        for axes, (name, result) in zip(
            row, {"hydrostatic": flat, "their aspect ratio": tall}.items(), strict=True
        ):
            psi = result.streamfunction[-1] / UNIT
            filled = axes.tricontourf(psi.x / L, psi.y / L, result.triangles, psi, 14, cmap="cmo.deep_r")
            figure.colorbar(filled, label="ψ, in their units")
            axes.set(title=f"β = {beta}, {name}", xlabel="x/L", ylabel="y/L", aspect="equal")
            core = psi.isel(node=int(psi.argmin("node")))
            print(f"β = {beta}, {name}: {core:.4f} at ({core.x / L:.2f}, {core.y / L:.2f})")
            numbers[f"β = {beta}, {name}: least ψ over theirs"] = float(core) / theirs
    return finish(figure, "outside_bowl", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
