"""Figure 7: a ridge after three years, with constant and with exponential stratification.

Stronger stratification at the crest moves the layer's transport, and its outflow, towards the crest.
"""

from _common import RIDGE, draw_section, finish, panels, run

import abyssfem as ab

STRATIFICATIONS = {"constant": 1e-6, "exponential": "1e-6*exp((z + 2000)/1000)"}


def main():
    ridge = ab.Section(RIDGE, "2000 km", periodic=True)
    results = {name: run(ridge, "3 years", N2=N2) for name, N2 in STRATIFICATIONS.items()}

    figure, (sections, (transport, exchange)) = panels(2, 2, (11, 7), sharex=True, height_ratios=[3, 2])
    for axes, (name, result) in zip(sections, results.items(), strict=True):
        draw_section(axes, result, "chi", 3)
        axes.set_title(f"{name.capitalize()} N²", loc="left")
        transport.plot(result.x / 1e3, 1e3 * result.bl_transport[-1], label=name)
        exchange.plot(result.x / 1e3, 1e9 * result.exchange_velocity[-1])
    transport.set(xlabel="x (km)", ylabel="Layer transport (10⁻³ m² s⁻¹)")
    exchange.set(xlabel="x (km)", ylabel="Exchange velocity (10⁻⁹ m s⁻¹)")
    transport.legend(frameon=False)

    numbers = {}
    for name, result in results.items():
        last = result.isel(time=-1)
        numbers[f"M at 500 km, {name} (m²/s)"] = float(last.bl_transport.interp(x=5e5, method="cubic"))
        numbers[f"exchange at the crest, {name} (m/s)"] = float(last.exchange_velocity.interp(x=1e6))
    return finish(figure, "figure7", numbers)


if __name__ == "__main__":
    main()
