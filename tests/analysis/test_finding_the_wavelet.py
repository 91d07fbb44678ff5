"""`tdt calibrate` on runs that had a plain wavelet, which it is not told."""

import numpy as np
import pytest
from equations import three_point
from files import su, su_traces, write
from oracles import relative, ricker

STEP, DURATION = 2.4e-3, 1.2


def gaussian_derivative(t):
    return (t - 0.09) * np.exp(-((np.pi * 14 * (t - 0.09)) ** 2))


def cubed_sine(t):
    return np.where((t > 0.02) & (t < 0.1), np.sin(np.pi * (t - 0.02) / 0.08) ** 3, 0)


def with_ghost(t):
    return ricker(t, 18, 0.08) - 0.8 * ricker(t, 18, 0.11)


def run(wavelet, step, lag=0, every=1):
    """Mixtures of the modes of one medium, recorded `lag` whole steps late."""
    rng = np.random.default_rng(0)
    omega = 2 * np.pi * rng.uniform(3, 40, (60, 1))
    steps = round(DURATION / step)
    modes = three_point(wavelet(np.arange(steps + lag) * step), step, omega**2)
    return (rng.standard_normal((8, 60)) @ (omega * modes))[:, lag::every]


def two_runs(wavelet, lag=0, every=1):
    for name, step in (("coarse.su", STEP), ("finer.su", STEP / 2)):
        write(name, su(run(wavelet, step, lag, every), dt=round(1e6 * step * every)))
    return f"calibrate coarse.su finer.su --sim-dt {STEP} --finer-sim-dt {STEP / 2}"


def error_after(tdt, wavelet, every=1):
    """Of the first 90% of the coarse run, against an extrapolation of two far finer ones."""
    finer, finest = (run(wavelet, STEP / n, every=n * every) for n in (16, 32))
    tdt("inverse coarse.su --solver run.toml -o a.su --force")
    kept = int(0.9 * finer.shape[1])
    return relative(su_traces("a.su")[:, :kept], ((4 * finest - finer) / 3)[:, :kept])


@pytest.mark.parametrize(
    ("wavelet", "name", "lag", "every"),
    [
        (lambda t: ricker(t, 18, 0.08), "ricker:18Hz:0.08s", 0, 1),
        (lambda t: ricker(t, 12, 0.125), "ricker:12Hz:0.125s", 2, 2),
        (gaussian_derivative, "gaussian-d1:14Hz:0.09s", 1, 1),
    ],
)
def test_a_gaussian_wavelet_is_found(tdt, wavelet, name, lag, every):
    ran = tdt(f"{two_runs(wavelet, lag, every)} --save run.toml --json")
    found = ran.json
    assert (found["wavelet"], found["lag"], found["partial"]) == (name, lag, False)
    assert "warning" not in ran.err
    assert error_after(tdt, wavelet, every) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("wavelet", [cubed_sine, with_ghost])
def test_another_wavelet_fits_in_part_and_its_file_does_better(tdt, wavelet):
    line = f"{two_runs(wavelet, lag=1)} --save run.toml --force --json"
    ran = tdt(line)
    assert ran.json["partial"] and "The fit is partial" in ran.err and "--wavelet" in ran.err
    partial = error_after(tdt, wavelet)
    np.savetxt("w.txt", wavelet(np.arange(500) * STEP))
    assert not tdt(f"{line} --wavelet w.txt").json["partial"]
    assert 3 * error_after(tdt, wavelet) < partial < 0.02


def test_raw_runs_are_told_which_options_they_lack(tdt, refused):
    def wavelet(t):
        return ricker(t, 12, 0.125)

    for name, step in (("coarse.bin", STEP), ("finer.bin", STEP / 2)):
        run(wavelet, step, every=2).astype("<f4").tofile(name)
    line = "calibrate coarse.bin finer.bin --sim-dt 2.4ms --finer-sim-dt 1.2ms --format raw"
    refused(f"{line} --samples 250", "--finer-samples")
    line += " --samples 250 --finer-samples 500"
    assert "--every" in (message := refused(line)) or "--finer-dt" in message
    tdt(f"{line} --dt 4.8ms --finer-dt 2.4ms --save run.toml")
    tdt("inverse coarse.bin --solver run.toml -o a.npy")
    assert np.load("a.npy").shape == (8, 250)
