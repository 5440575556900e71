"""Bottom water fed into the Brazil Basin from the south. --quick is coarser."""

from _common import BRAZIL, PAPER, REGION, finish
from _comparison import quick

import abyssfem as ab


def main(coarse=False):
    domain = ab.Basin.from_bathymetry(BRAZIL, region=REGION, resolution="250 km" if coarse else "100 km")
    inflow = ab.Inflow("south", "exp(-((z + 4300)/400)**2)", transport="2 Sv")
    model = ab.Model(domain, N2=PAPER["N2"], diffusivity=PAPER["diffusivity"], inflow=inflow)
    result = model.run("100 years", progress=False)

    cell = ab.overturning(result).psi
    numbers = {
        "northward flow of bottom water at 25°S (Sv)": float(cell.interp(lat=-25).max()),
        "budget error": float(abs(result.b_budget_error).max()),
    }
    return finish(ab.plot(result, "brazil_inflow.png", kind="overturning"), "brazil_inflow", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
