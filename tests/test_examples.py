import inversion
import model_equation
import pytest

pytestmark = pytest.mark.filterwarnings("error::tdtcli.TdtWarning")


def test_model_equation(tmp_path):
    for (step, a), (euler, central, corrected) in model_equation.four_cases(tmp_path).items():
        assert euler > central > 1e-4
        assert corrected > 1e-3 if (step, a) == (0.02, 7.5) else corrected <= 1e-12
    predicted, measured = model_equation.wave_packet(tmp_path)
    assert measured == pytest.approx(predicted, rel=2e-3)


def test_only_the_adjoint_gives_the_gradient():
    exact, *others = inversion.main().values()
    assert exact < 1e-8
    assert min(others) > 1e-3


def devito(folder, *arguments):
    pytest.importorskip("devito")
    import devito_waves

    return devito_waves.main(["--small", "--out", str(folder), *arguments])


@pytest.mark.extras
def test_devito_elastic(tmp_path):
    assert devito(tmp_path)[None] > 1018


@pytest.mark.extras
def test_devito_viscoelastic(tmp_path):
    reductions = devito(tmp_path, "--constant-q", "50", "--refinement", "50")
    assert reductions[50] >= 3 * reductions[None] > 100
