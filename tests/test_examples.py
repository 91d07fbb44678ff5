import importlib

import inversion
import model_equation
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error::tdtcli.TdtWarning")


def test_the_model_equation_is_solved_to_rounding_error(tmp_path):
    for (step, a), (euler, central, corrected) in model_equation.four_cases(tmp_path).items():
        assert euler > central > 1e-4
        assert corrected > 1e-3 if (step, a) == (0.02, 7.5) else corrected <= 1e-11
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
def test_the_error_of_devitos_elastic_solver_is_removed(tmp_path):
    # This small model gives 2,738; its reference, at 1/100 of the step, allows 10,000.
    assert devito(tmp_path)[None] > 2500


@pytest.mark.slow
@pytest.mark.extras
def test_quality_improves_devitos_viscoelastic_solver(tmp_path):
    reductions = devito(tmp_path, "--constant-q", "50", "--refinement", "50")
    assert reductions[50] >= 3 * reductions[None] > 100


def small(name, folder, needs="numpy"):
    pytest.importorskip(needs)
    figures = importlib.import_module(name).main(["--small", "--out", str(folder)])
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return list(figures.values())


def test_the_error_of_a_snapshot_is_removed(tmp_path):
    plain, corrected = small("snapshot", tmp_path)
    assert plain > 0.1 and corrected < 1e-5


@pytest.mark.slow
@pytest.mark.extras
def test_fwi_with_tdt_is_as_good_as_with_a_fine_step(tmp_path):
    plain, corrected, fine = small("deepwave_fwi", tmp_path, "deepwave")
    assert corrected < min(plain / 15, 1.2 * fine)


@pytest.mark.extras
def test_rtm_of_dispersed_data_is_as_good_as_with_a_fine_step(tmp_path):
    plain, with_tdt, _ = small("deepwave_rtm", tmp_path, "deepwave")
    assert plain < 0.9 and with_tdt > 0.995


@pytest.mark.extras
def test_fwi_gradient_through_deepwave_matches_finite_differences():
    pytest.importorskip("deepwave")
    from deepwave_fwi import gradient_error

    assert gradient_error() < 1e-6


@pytest.mark.extras
def test_the_error_of_deepwaves_elastic_solver_is_removed(tmp_path):
    reductions = small("deepwave_elastic", tmp_path, "deepwave")
    assert len(reductions) == 4 and min(reductions) > 100


@pytest.mark.slow
@pytest.mark.extras
def test_devito_acoustic_gains_from_a_centred_boundary(tmp_path):
    one_sided, demo, centred, centred_demo = small("devito_acoustic", tmp_path, "devito")
    assert centred > 20 * one_sided > 1000
    assert 1 < demo < 1.5 and centred_demo > 15


@pytest.mark.extras
def test_calibrate_blames_the_boundary_of_devitos_demo_model(refused):
    pytest.importorskip("devito")
    from devito_acoustic import demo_run

    for name, finer in (("coarse", 1), ("finer", 2)):
        np.save(name, demo_run(10, 1000, finer)[0])
    steps = "--sim-dt 1.483ms --finer-sim-dt 0.7415ms --wavelet ricker:10Hz:0.1s"
    refused(f"calibrate coarse.npy finer.npy {steps}", "likely cause is the absorbing boundary")


@pytest.mark.extras
def test_the_lags_of_devitos_elastic_solver(tdt):
    pytest.importorskip("devito")
    from examples.seismic import demo_model, setup_geometry
    from examples.seismic.elastic import ElasticWaveSolver

    for name, step in (("coarse", 2), ("finer", 1)):
        model = demo_model("constant-elastic", space_order=8, nbl=0, dt=step, dtype=np.float64)
        solver = ElasticWaveSolver(model, setup_geometry(model, 500), space_order=8)
        for field, record in zip(("stress", "velocity"), solver.forward(), strict=False):
            np.save(f"{name}_{field}", np.array(record.data)[:-1].T)
    steps = "--sim-dt 2ms --finer-sim-dt 1ms --wavelet ricker:10Hz:0.1s --json"
    for field, lag in (("stress", -0.5), ("velocity", -1)):
        assert tdt(f"calibrate coarse_{field}.npy finer_{field}.npy {steps}").json["lag"] == lag
