"""From the keywords of a Python call to settings, with the wavelet and the solver's file read."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api.array_types import type_and_array
from tdtcli.api.guards import NAME
from tdtcli.errors import Notes, UsageError, naming_keywords
from tdtcli.options.declaration import given, refuse_without_solver
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Wavelet
from tdtcli.traces import Axis


class Options(TypedDict, total=False):
    solver: str | PathLike[str] | None
    solver_version: str | None
    component: str | None
    dt: float | None
    t0: float | None
    sim_dt: float | None
    every: float | None
    scheme: str | None
    stencil: str | Mapping[float, float] | None
    quality: float | None
    lag: float | None
    averaged: bool | None
    wavelet: ArrayLike | str | PathLike[str] | None
    taper: float | None
    fmax: float | None
    out_dt: float | None
    out_samples: int | None
    out_t0: float | None
    method: str
    form: str
    cell: float | None
    space_order: int | None
    speed: float | None
    jobs: int | None


def plain_options(
    direction: str,
    options: Mapping[str, Any],
    axis: Axis,
    notes: Notes,
    channel: str = "",
    format: str = "",
) -> dict[str, Any]:
    """The same options in a form that needs no file, and that leaves out what was not given.

    `axis`, `channel` and `format` are what the data says of itself, which any option overrules.
    """
    plain = {name: value for name, value in options.items() if value is not None}
    with naming_keywords():
        if "wavelet" in plain:
            plain["wavelet"] = wavelet_from(plain["wavelet"], notes)
        if "solver" in plain:
            plain = _from_solver(direction, plain, axis, notes, channel, format)
        refuse_without_solver(plain)
    stated = {name: value for name in ("dt", "t0") if (value := getattr(axis, name)) is not None}
    return stated | {name: value for name, value in plain.items() if value is not None}


def _from_solver(
    direction: str, options: dict[str, Any], axis: Axis, notes: Notes, channel: str, format: str
) -> dict[str, Any]:
    from tdtcli.solvers.base import Seismograms
    from tdtcli.solvers.forward_recipe import forward_recipe
    from tdtcli.solvers.recipe import solver_recipe
    from tdtcli.solvers.registry import read_solver

    path, version, component, jobs = (
        options.pop(name, None) for name in ("solver", "solver_version", "component", "jobs")
    )
    if not isinstance(path, str | PathLike):
        raise UsageError(f"--solver is the path of a parameter file, not {path!r}.")
    solver = read_solver(Path(path), version and str(version), component and str(component))
    asked = Settings(direction, **options, stated=frozenset(options))
    traces = Seismograms(NAME, axis, notes, asked.is_disperse, format, channel)
    if asked.is_forward:
        settings = forward_recipe(traces, asked, solver, None).settings
    else:
        settings = solver_recipe(traces, asked, solver).settings
    return given(settings) | {"space_weights": settings.space_weights, "jobs": jobs}


def wavelet_from(value: Any, notes: Notes) -> Wavelet | None:
    from tdtcli.formats.wavelet_file import as_samples, named_wavelet

    if isinstance(value, Wavelet):
        return value
    if isinstance(value, str | PathLike):
        return named_wavelet(fspath(value), notes)
    array_type, value = type_and_array(value)
    if getattr(value, "requires_grad", False) or (values := array_type.values(value)) is None:
        raise UsageError(
            "The result is not differentiated with respect to --wavelet. Pass it detached; or, to "
            "invert for the source, put it through forward before the solver instead."
        )
    return as_samples(np.atleast_1d(values), "the wavelet")
