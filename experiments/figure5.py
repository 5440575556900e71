"""Figure 5: the flow round a seamount after twenty years."""

from _common import SEAMOUNT, draw_section, finish, panels, run

import abyssfem as ab


def main():
    result = run(ab.Axisymmetric(SEAMOUNT, "200 km"), "20 years")

    figure, (left, right) = panels(1, 2, (11, 4), sharey=True)
    draw_section(left, result, "chi", 16)
    draw_section(right, result, "v", 24)
    left.set_title("Streamfunction", loc="left")
    right.set_title("Azimuthal flow", loc="left")
    right.set_ylabel("")

    numbers = {
        "M at 50 km (m²/s)": float(result.bl_transport[-1].interp(x=5e4, method="cubic")),
        "v at 50 km, 400 m up (m/s)": ab.profile(result, "50 km", [400]).v.item(),
    }
    return finish(figure, "figure5", numbers)


if __name__ == "__main__":
    main()
