"""RTM in Deepwave at the largest step, without and with tdt, and at a fine step.

Time stepping makes every wave too fast, so the migration puts each reflector too deep. The
migration itself is left as it is: only the observed data is changed, once, by `tdtcli.disperse`.
That data comes from a far finer step on the same grid, with no transform.
"""

import time

import deepwave
import numpy as np
import torch
from common import arguments, ricker
from matplotlib.figure import Figure

import tdtcli

CELL, PEAK, DELAY, SPEED = 10.0, 22.0, 0.07, 2000.0
STEP = 2.7e-3  # 97% of the stability limit at order 8
FINE, OBSERVED = 8, 24  # steps for one


class Survey:
    """Shots along the top of a uniform medium with a flat, a dipping and a curved reflector."""

    def __init__(self, depth, width, shots):
        z, x = np.meshgrid(np.arange(depth), np.linspace(-1, 1, width), indexing="ij")
        horizons = depth * np.array([0.3 + 0 * x, 0.55 + 0.06 * x, 0.8 + 0.08 * x**2])
        layers = np.exp(-((z - horizons) ** 2)).sum(axis=0) * (1 - x**8)
        self.reflectivity = torch.tensor(np.where(layers > 1e-6, layers, 0)).float()
        self.speed = torch.full((depth, width), SPEED)
        places = torch.linspace(0.2 * width, 0.8 * width, shots).long()
        self.sources = torch.stack([torch.full_like(places, 2), places], dim=1)[:, None]
        self.receivers = torch.tensor([[2, n] for n in range(width)]).expand(shots, -1, -1)
        self.samples = round((2.3 * depth * CELL / SPEED + 2 * DELAY) / STEP)

    def record(self, reflectivity, finer, samples):
        """Born modelling with the plain wavelet, keeping one sample for each largest step."""
        wavelet = ricker(np.arange(samples * finer) * STEP / finer, PEAK, DELAY)
        out = deepwave.scalar_born(
            self.speed,
            CELL,
            STEP / finer,
            dv=reflectivity,
            source_amplitudes=torch.tensor(wavelet).float().expand(len(self.sources), 1, -1),
            source_locations=self.sources,
            sc_receiver_locations=self.receivers,
            accuracy=8,
            pml_freq=PEAK,
            model_gradient_sampling_interval=finer,
            courant_number=0.77,  # or Deepwave splits a step that it finds too large
        )
        assert out.info.internal_dt == STEP / finer
        return out.sc_receiver_amplitudes[..., ::finer]

    def migrate(self, data, finer=1):
        """The adjoint of Born modelling, which is RTM, with a gain that makes up for spreading."""
        reflectivity = torch.zeros_like(self.speed, requires_grad=True)
        self.record(reflectivity, finer, self.samples).backward(data[..., : self.samples])
        return reflectivity.grad.numpy() * np.arange(len(reflectivity))[:, None] ** 1.5


def draw(images, labels, survey, path):
    figure = Figure(figsize=(15, 4.2), layout="constrained")
    *panels, profile = figure.subplots(1, 4, sharey=True, width_ratios=[3, 3, 3, 1.6])
    depth, width = survey.speed.shape
    z = CELL * np.arange(depth)
    extent = (-CELL / 2, (width - 0.5) * CELL, z[-1] + CELL / 2, -CELL / 2)
    true_depths = z[survey.reflectivity[:, width // 2] > 0.78]
    for (name, image), panel, style in zip(
        images.items(), panels, ("C1", "C0", "k--"), strict=True
    ):
        image = image / np.abs(image).max()
        panel.imshow(image, cmap="gray", vmin=-0.7, vmax=0.7, extent=extent, aspect="auto")
        panel.set(title=f"{name}\n{labels[name]}", xlabel="x (m)")
        profile.plot(image[:, width // 2], z, style, label=name, linewidth=1.2)
    for true_depth in true_depths:
        profile.axhline(true_depth, color="0.6", linewidth=0.8, zorder=0)
    panels[0].set_ylabel("Depth (m)")
    profile.set(title="The middle trace,\nand the true depths", xlabel="Amplitude")
    profile.legend(fontsize=8, loc="upper center")
    figure.savefig(path, dpi=90)


def main(given=None):
    options = arguments(__doc__, given)
    survey = Survey(70, 60, 2) if options.small else Survey(130, 160, 4)
    # `disperse` moves waves earlier, so the observed record is a tenth longer than the migration's.
    observed = survey.record(survey.reflectivity, OBSERVED, round(1.1 * survey.samples))

    def with_tdt():
        wavelet = f"ricker:{PEAK}Hz:{DELAY}s"
        return survey.migrate(tdtcli.disperse(observed, dt=STEP, wavelet=wavelet))

    runs = {
        "largest step": lambda: survey.migrate(observed),
        "largest step, with tdt": with_tdt,
        f"1/{FINE} of the step": lambda: survey.migrate(observed, FINE),
    }
    images, seconds = {}, {}
    for name, run in runs.items():
        start = time.perf_counter()
        images[name] = run()
        seconds[name] = time.perf_counter() - start
    *_, fine = images.values()
    correlations = {name: np.corrcoef(x.ravel(), fine.ravel())[0, 1] for name, x in images.items()}
    labels = {name: f"correlation {correlations[name]:.4f}, {seconds[name]:.1f} s" for name in runs}
    for name, label in labels.items():
        print(f"{name:>24}: {label}")
    draw(images, labels, survey, options.out / "deepwave_rtm.png")
    return correlations


if __name__ == "__main__":
    main()
