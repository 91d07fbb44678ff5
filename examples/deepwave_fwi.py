"""FWI in Deepwave at the largest step, without and with tdt, and at a fine step.

Time stepping makes every wave early, and the inversion answers with a medium that is too slow.
The observed data come from a far finer step on the same grid, with no transform.
"""

import time

import deepwave
import numpy as np
import torch
from common import arguments, ricker
from matplotlib.figure import Figure

import tdtcli

CELL, PEAK, DELAY, BACKGROUND, FASTEST = 10.0, 20.0, 0.08, 2000.0, 2150.0
STEP = 2.5e-3  # 97% of the stability limit at order 8
FINE, OBSERVED = 8, 32  # steps for one


class Survey:
    """Sources and receivers on a ring round a square of this many cells."""

    def __init__(self, cells, shots, dtype=torch.float32):
        def ring(count, turn):
            angle = 2 * np.pi * (np.arange(count) + turn) / count
            points = (cells - 1) / 2 + (cells / 2 - 2) * np.c_[np.cos(angle), np.sin(angle)]
            return torch.tensor(np.rint(points), dtype=torch.long)

        self.sources = ring(shots, 0.3)[:, None]
        self.receivers = ring(cells, 0).expand(shots, -1, -1)
        # The last corrected samples depend on what comes later, so that many more are recorded.
        self.used = round((cells * CELL / BACKGROUND + 2.2 * DELAY) / STEP)
        self.samples = self.used + tdtcli.Transform.inverse(self.used).end_samples + 1
        x, z = np.meshgrid(*[np.linspace(-1, 1, cells)] * 2)
        blobs = np.exp(-((x + 0.3) ** 2 + z**2) / 0.04) - np.exp(-((x - 0.3) ** 2 + z**2) / 0.04)
        self.truth = torch.tensor(BACKGROUND + 50 * blobs, dtype=dtype)
        self.inside = torch.tensor(np.hypot(x, z) < 0.75)

    def record(self, speed, finer=1, with_tdt=False):
        wavelet = ricker(np.arange(self.samples * finer) * STEP / finer, PEAK, DELAY)
        wavelet = tdtcli.forward(wavelet) if with_tdt else wavelet
        out = deepwave.scalar(
            speed,
            CELL,
            STEP / finer,
            source_amplitudes=torch.tensor(wavelet).to(speed).expand(len(self.sources), 1, -1),
            source_locations=self.sources,
            receiver_locations=self.receivers,
            accuracy=8,
            pml_freq=PEAK,
            # Left to itself, Deepwave splits a step that it finds too large, without a word.
            max_vel=FASTEST,
            courant_number=0.77,
        )
        assert out.info.internal_dt == STEP / finer
        traces = out.receiver_amplitudes[..., ::finer]
        return tdtcli.inverse(traces) if with_tdt else traces

    def misfit(self, speed, observed, **how):
        residual = (self.record(speed, **how) - observed)[..., : self.used]
        return (residual**2).sum() / (observed**2).sum()


def invert(survey, observed, iterations, **how):
    change = torch.zeros_like(survey.truth, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [change], max_iter=iterations, line_search_fn="strong_wolfe", tolerance_change=0
    )

    def closure():
        optimiser.zero_grad()
        speed = BACKGROUND + 140 * torch.tanh(change)  # which keeps the step stable
        loss = 1e3 * survey.misfit(speed, observed, **how)
        loss.backward()
        return loss

    optimiser.step(closure)
    return (BACKGROUND + 140 * torch.tanh(change)).detach()


def gradient_error():
    """Of the corrected misfit's gradient, against finite differences in double precision."""
    survey = Survey(24, 2, torch.float64)
    observed = survey.record(survey.truth, 4)
    speed = torch.full_like(survey.truth, BACKGROUND, requires_grad=True)
    survey.misfit(speed, observed, with_tdt=True).backward()
    change = 1e-4 * (survey.truth - BACKGROUND).abs()
    with torch.no_grad():
        up, down = (survey.misfit(speed + s * change, observed, with_tdt=True) for s in (1, -1))
    return abs(float((speed.grad * change).sum() / ((up - down) / 2)) - 1)


def main(given=None):
    options = arguments(__doc__, given)
    survey, iterations = (Survey(40, 4), 12) if options.small else (Survey(70, 6), 30)
    observed = survey.record(survey.truth, OBSERVED)
    runs = {
        "largest step": {},
        "largest step, with tdt": {"with_tdt": True},
        f"1/{FINE} of the step": {"finer": FINE},
    }
    figure = Figure(figsize=(14, 4), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True)
    style = {"cmap": "RdBu_r", "vmin": -50, "vmax": 50, "extent": [0, len(survey.truth) * CELL] * 2}
    image = panels[0].imshow(survey.truth - BACKGROUND, **style)
    panels[0].set(title="true model", xlabel="x (m)", ylabel="z (m)")
    errors = {}
    for (name, how), panel in zip(runs.items(), panels[1:], strict=True):
        start = time.perf_counter()
        speed = invert(survey, observed, iterations, **how)
        seconds = time.perf_counter() - start
        errors[name] = float((speed - survey.truth)[survey.inside].square().mean().sqrt())
        print(f"{name:>24}: RMS model error {errors[name]:5.2f} m/s in {seconds:5.1f} s")
        panel.imshow(speed - BACKGROUND, **style)
        panel.set(title=f"{name}\nerror {errors[name]:.2f} m/s, {seconds:.0f} s", xlabel="x (m)")
    figure.colorbar(image, ax=panels, label=f"Speed − {BACKGROUND:.0f} m/s", pad=0.01)
    figure.savefig(options.out / "deepwave_fwi.png", dpi=90)
    return errors


if __name__ == "__main__":
    main()
    print(f"The gradient differs from finite differences by {gradient_error():.1e}.")
