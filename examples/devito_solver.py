"""A 2D velocity-stress solver on a staggered grid, in Devito: leapfrog, 12th order in space.

Devito calls the second axis y; here it is depth, z.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from devito import (
    NODE,
    Eq,
    Function,
    Grid,
    Operator,
    SparseTimeFunction,
    TimeFunction,
    configuration,
)

configuration["log-level"] = "WARNING"

CELL = 20.0  # m
ORDER = 12
WEIGHT_SUM = 1.33906  # of the absolute weights on one side of that stencil
SPONGE = 50  # cells
RELAXATION = np.array([0.2, 1, 5])  # the mechanisms' frequencies over the wavelet's peak


@dataclass
class Model:
    vp: np.ndarray  # (x, z), unrelaxed
    vs: np.ndarray
    rho: np.ndarray
    tau_p: np.ndarray | None = None  # the strength of attenuation; None is elastic
    tau_s: np.ndarray | None = None

    @classmethod
    def layered(cls, nx, nz):
        """Water over dipping layers."""
        x, z = np.meshgrid(np.linspace(0, 1, nx), np.linspace(0, 1, nz), indexing="ij")
        layer = np.clip(np.floor(6 * (z - 0.2 + 0.05 * np.sin(5 * x))) + 1, 0, 5)
        vp = np.array([1500.0, 2000, 2400, 2900, 3500, 4200])[layer.astype(int)]
        return cls(vp, np.where(layer, vp / 1.7, 0), np.where(layer, 310 * vp**0.25, 1000))

    @classmethod
    def read(cls, folder, nx):
        """vp.f32, vs.f32 and rho.f32: little-endian float32 in SI units, with z fastest."""
        files = (Path(folder, f"{name}.f32") for name in ("vp", "vs", "rho"))
        return cls(*(np.fromfile(file, "<f4").reshape(nx, -1).astype(float) for file in files))

    @property
    def stable_step(self):
        """The stability limit, rounded down to 10 µs."""
        return np.floor(1e5 * CELL / (np.sqrt(2) * WEIGHT_SUM * self.vp.max())) / 1e5


def loss_per_tau(frequencies):
    """1/Q over τ, to first order, at these multiples of the wavelet's peak frequency."""
    ratio = np.divide.outer(frequencies, RELAXATION)
    return np.mean(ratio / (1 + ratio**2), axis=-1)


class Solver:
    """An explosion near the top of the model, and pressure receivers across it."""

    def __init__(self, model, peak, damping):
        self.damping = damping  # 1/s, at the sponge's outer edge
        nx, nz = model.vp.shape
        shape = (nx + 2 * SPONGE, nz + 2 * SPONGE)
        extent, origin = [CELL * (n - 1) for n in shape], (-SPONGE * CELL,) * 2
        self.grid = Grid(shape, extent=extent, origin=origin, dtype=np.float64)
        self.source = [[nx // 2 * CELL, 2 * CELL]]
        self.receivers = [[n * CELL, 4 * CELL] for n in range(0, nx, 4)]
        self.fields = []
        self.equations = self._equations(model, 1 / (2 * np.pi * peak * RELAXATION))

    def _field(self, name, place):
        field = TimeFunction(name=name, grid=self.grid, space_order=ORDER, staggered=place)
        self.fields.append(field)
        return field

    def _medium(self, name, values, place):
        function = Function(name=name, grid=self.grid, space_order=0, staggered=place)
        function.data[:] = (
            values if values.shape == self.grid.shape else np.pad(values, SPONGE, "edge")
        )
        return function

    def _equations(self, model, relaxation_times):
        (x, z), dt = self.grid.dimensions, self.grid.stepping_dim.spacing
        vx, vz = self._field("vx", x), self._field("vz", z)
        self.sxx, self.szz = sxx, szz = self._field("sxx", NODE), self._field("szz", NODE)
        sxz = self._field("sxz", (x, z))

        depth = [
            np.maximum(np.abs(np.arange(n) - (n - 1) / 2) - n / 2 + SPONGE, 0)
            for n in self.grid.shape
        ]
        sponge = self.damping * np.add.outer(depth[0] ** 3, depth[1] ** 3) / SPONGE**3

        def step(field, rate):
            """field′ + d·field = rate, with the damping centred in time."""
            d = self._medium(f"d_{field.name}", sponge, field.staggered) * dt / 2
            return Eq(field.forward, ((1 - d) * field + dt * rate) / (1 + d))

        def stress_rates(name, pi, mu):
            shear = np.pad(mu, ((0, 1), (0, 1)), "edge")
            shear = np.minimum.reduce([mu, shear[1:, :-1], shear[:-1, 1:], shear[1:, 1:]])
            pi, lame = (
                self._medium(f"{name}_pi", pi, NODE),
                self._medium(f"{name}_l", pi - 2 * mu, NODE),
            )
            exx, ezz = vx.forward.dx, vz.forward.dy
            exz = vx.forward.dy + vz.forward.dx
            return [
                pi * exx + lame * ezz,
                lame * exx + pi * ezz,
                self._medium(f"{name}_mu", shear, (x, z)) * exz,
            ]

        rho = np.pad(model.rho, ((0, 1), (0, 1)), "edge")
        bx = self._medium("bx", 2 / (model.rho + rho[1:, :-1]), x)
        bz = self._medium("bz", 2 / (model.rho + rho[:-1, 1:]), z)
        equations = [step(vx, bx * (sxx.dx + sxz.dy)), step(vz, bz * (sxz.dx + szz.dy))]

        pi, mu = model.rho * model.vp**2, model.rho * model.vs**2
        stresses, rates = (sxx, szz, sxz), stress_rates("c", pi, mu)
        if model.tau_p is not None:
            # Standard linear solids, with each memory variable averaged over the step.
            lost = (pi * model.tau_p / (1 + model.tau_p), mu * model.tau_s / (1 + model.tau_s))
            for n, (stress, drive) in enumerate(
                zip(stresses, stress_rates("q", *lost), strict=True)
            ):
                for k, time in enumerate(relaxation_times):
                    r, a = self._field(f"r{k}_{stress.name}", stress.staggered), dt / (2 * time)
                    equations.append(Eq(r.forward, ((1 - a) * r - 2 * a * drive) / (1 + a)))
                    rates[n] += (r.forward + r) / (2 * len(relaxation_times))
        return equations + [
            step(stress, rate) for stress, rate in zip(stresses, rates, strict=True)
        ]

    def run(self, wavelet, step):
        """Pressure at whole steps, and the seconds taken. wavelet[n] acts at n + ½ steps."""
        source, pressure = (
            SparseTimeFunction(
                name=name, grid=self.grid, npoint=len(at), nt=wavelet.size, coordinates=at
            )
            for name, at in (("source", self.source), ("pressure", self.receivers))
        )
        source.data[:, 0] = step * wavelet
        for field in self.fields:
            field.data[:] = 0
        inject = source.inject(field=(self.sxx.forward, self.szz.forward), expr=(source, source))
        operator = Operator(
            self.equations + inject + pressure.interpolate(self.sxx + self.szz),
            subs=self.grid.spacing_map,
        )
        summary = operator.apply(dt=step, time_M=wavelet.size - 1)
        return np.array(pressure.data).T, sum(section.time for section in summary.values())
