"""A bowl on a β-plane, where mixing drives a central gyre and a western one. --quick is coarser."""

from _common import finish, run
from _comparison import quick

import abyssfem as ab


def main(coarse=False):
    domain = ab.Basin("4000 - 2500*(r/1e6)**2", radius="1000 km", resolution="160 km" if coarse else "60 km")
    result = run(domain, "50 years", beta=2e-11)

    psi = result.streamfunction[-1]
    numbers = {}
    for name, core in (("clockwise", psi.argmax("node")), ("anticlockwise", psi.argmin("node"))):
        numbers[f"{name} gyre (Sv)"] = float(psi[int(core)]) / 1e6
        numbers[f"{name} gyre's x (km)"] = float(psi.x[int(core)]) / 1e3
    return finish(ab.plot(result, "bowl.png"), "bowl", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
