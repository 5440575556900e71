import numpy as np
import pytest
from analysis.budget_runs import COSTLY_MODES, assert_described, bowl, forced
from cases import MODES, misfit, paper, run, slope_of

import abyssfem as ab


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["ridge", "ridge_asymmetric", "seamount"])
def test_the_budget_closes_in_the_papers_cases(name, mode):
    found = ab.transformation(paper(name, mode))
    assert found.closure < 0.02
    assert found["net"].units == ("Sv" if name == "seamount" else "m2 s-1")
    assert_described(found)


@pytest.mark.parametrize("mode", COSTLY_MODES)
def test_the_budget_closes_under_forcing(mode):
    result = forced(mode)
    found = ab.transformation(result, classes=np.linspace(-3e-3, 5e-4, 80))
    assert found.closure < 0.02
    for name in ("surface", "sponge"):
        assert abs(found[name]).max() > 20 * abs(found["residual"]).max()
    # Over all classes, the transformation by a flux adds up to that flux.
    assert found["surface"].integrate("b") == pytest.approx(1e-10 * 2e6, rel=1e-3)


@pytest.mark.parametrize("mode", COSTLY_MODES)
def test_a_basin_closes_with_its_numerical_mixing(mode):
    assert ab.transformation(bowl(mode)).closure < 0.02


@pytest.mark.parametrize("case", [forced, bowl])
def test_the_tendency_is_the_change_in_volume_between_outputs(case):
    result = case("effective")
    times = result["time"].values[-4:-1] if case is forced else result["time"].values
    middle = ab.transformation(result, time=times[1])
    before, after = (
        ab.transformation(result.sel(time=t), classes=middle["b"].values, width=middle.width)["volume"]
        for t in times[::2]
    )
    change = (after.values - before.values) / (times[2] - times[0]) / (1 if case is forced else 1e6)
    assert misfit(middle["volume_tendency"], change) < 0.01


@pytest.mark.parametrize("mode", MODES)
def test_the_layer_carries_the_closed_form_transport_up_a_slope(mode):
    # The closed form is exact only where κ is uniform across the layer.
    burger, kappa = 0.1, 2e-3
    slope = slope_of(burger)
    result = run(ab.Section(f"4500 - {slope}*x", "200 km"), "60 days", boundary_layer=mode, diffusivity=kappa)
    found = ab.transformation(result, classes=[-3e-3, -2.7e-3, -2.4e-3])
    assert found["boundary_layer"].values == pytest.approx(kappa / slope * burger / (1 + burger), rel=0.02)


@pytest.mark.parametrize("name", ["ridge", "seamount"])
def test_the_modes_agree(name):
    effective = ab.transformation(paper(name, "effective"))
    resolved = ab.transformation(
        paper(name, "resolved"), classes=effective["b"].values, width=effective.width
    )
    for part in ("boundary_layer", "interior"):
        assert misfit(resolved[part], effective[part]) < 0.03


def test_the_volumes_of_water_at_rest():
    found = ab.transformation(paper("ridge", "effective"), classes=["-0.6 mm/s^2", 1], time=0)
    assert found["volume"].values == pytest.approx([1400 * 2e6, 2000 * 2e6], rel=1e-5)
    assert found["residual"].isnull().all()


@pytest.mark.parametrize(
    "options", [{"classes": 0}, {"classes": [5.0]}, {"classes": "dense"}, {"width": 1}, {"time": "9 years"}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ab.InputError, match=next(iter(options))):
        ab.transformation(paper("ridge", "effective"), **options)


@pytest.mark.parametrize(
    "diagnostic", [ab.transformation, ab.overturning, ab.energy_budget, lambda run: ab.transport(run, 0)]
)
def test_a_column_is_refused(diagnostic):
    with pytest.raises(ab.InputError, match="no meaning in a column"):
        diagnostic(paper("column", "effective", 0.5))
