"""A bowl on a β-plane, where mixing drives a flow that gathers in the west. --quick is coarser."""

from _common import finish, run
from _comparison import quick

import abyssfem as ab


def main(coarse=False):
    domain = ab.Basin("4000 - 2500*(r/1e6)**2", radius="1000 km", resolution="160 km" if coarse else "60 km")
    result = run(domain, "50 years", beta=2e-11)

    psi = result.streamfunction[-1]
    core = int(abs(psi).argmax("node"))
    numbers = {"strongest gyre (Sv)": float(psi[core]) / 1e6, "its x (km)": float(psi.x[core]) / 1e3}
    return finish(ab.plot(result, "bowl.png"), "bowl", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
