import numpy as np
import pytest

from abyssfem.data.profiles import read_stratification
from abyssfem.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "n2.csv").write_text(text, encoding)
        return read_stratification(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "depth,N2\n100,4e-6\n4000,1e-6\n",
        "4000 1e-6\n100 4e-6\n",
        "z (m);N² (1/s²)\n-100;0,000004\n-4000;1,0E-06\n",
        "N^2,DEPTH_KM\n4e-6,0.1\n1e-6,4\n",
        "Depth [m]\tN [rad/s]\n100\t2e-3\n4000\t1e-3\n",
        "depth,N (cph)\n100,1.1459156\n4000,0.5729578\n",
        "depth,N2 (10^-6 s^-2)\n100,4\n4000,1\n",
        "depth,temp,N_squared\n100,20,3e-6\n100,20,5e-6\n900,5,\n4000,2,1e-6\n",
    ],
)
def test_spellings_of_one_profile(read, text, encoding):
    z, n2, notes = read(text, encoding)
    np.testing.assert_allclose([z, n2], [[-4000, -100], [1e-6, 4e-6]], rtol=1e-6)
    assert notes


def test_pressure_becomes_depth(read):
    assert read("pressure_dbar,N2\n0,1e-5\n5000,1e-6\n")[0][0] == pytest.approx(-4915, abs=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,N2\n0,1e-6\n100,-1e-7\n", "line 3.*negative"),
        ("2e-6,0\n1e-6,4000\n", "too large"),
        ("0,1e-5\n4,1e-6\n", "unit of depth"),
        ("-100,1e-5\n400,1e-6\n", "both signs"),
        ("height,N2\n0,1e-5\n400,1e-6\n", "from the surface"),
        ("depth,N2 x 10^6\n0,4\n400,1\n", "two ways"),
        ("depth,temperature\n0,20\n400,5\n", "cannot tell"),
        ("depth,N2\n100,1e-6\n", "two depths"),
    ],
)
def test_doubtful_profiles_are_refused(read, text, cause):
    with pytest.raises(InputError, match=f"^N2: .*{cause}"):
        read(text)
