"""Codes that grew from one another, and whose files look alike, each get their own timing."""

from pathlib import Path

import numpy as np
import pytest
from oracles import relative, ricker
from parameter_files import asofi3d, specfem3d, traces


@pytest.mark.parametrize(
    ("kind", "shape", "sofi3d_averages", "asofi3d_averages"),
    [(1, 1, True, True), (1, 3, True, False), (3, 1, False, True), (3, 3, False, False)],
)
def test_sofi3d_averages_by_the_source_and_asofi3d_by_the_wavelet(
    tdt, kind, shape, sofi3d_averages, asofi3d_averages
):
    np.savetxt("w.txt", ricker(np.arange(600) * 1e-3, 15, 0.1))
    file = Path(asofi3d(SOURCE_TYPE=kind, SOURCE_SHAPE=shape, AMON=1))
    line = f"inverse {traces('a_vx.su')} --solver {file} --force"
    assert ("--averaged" in tdt(line).described) == asofi3d_averages
    file.write_text(file.read_text().replace('"RSF"', '"other"'))
    assert ("--averaged" in tdt(line).described) == sofi3d_averages


def test_reuse_stands_for_the_first_sources_wavelet(tdt):
    np.savetxt("w.txt", ricker(np.arange(600) * 1e-3, 15, 0.1))
    file = specfem3d("w.txt", shifts=(0, 0), USE_EXTERNAL_SOURCE_FILE=".true.")
    sources = Path("DATA/FORCESOLUTION")
    sources.write_text("reuse".join(sources.read_text().rsplit("w.txt", 1)))
    assert "--wavelet w.txt" in tdt(f"inverse {traces('0_dz_SU')} --solver {file}").described


@pytest.mark.parametrize(
    ("name", "output", "parameters", "samples", "bound"),
    [
        ("sofi3d", "test_vy.su", "run.json", 225, 1e-4),
        ("specfem3d-reuse", "AA.S1.CXZ.semd", "DATA/Par_file", None, 2e-6),
    ],
)
def test_real_runs_of_sofi3d_and_of_reuse_are_corrected(
    tdt, data, name, output, parameters, samples, bound
):
    run = data / "other-codes" / name
    tdt(f"inverse {run / output} --solver {run / parameters} -o a.npy")
    result, truth = (np.load(file)[..., :samples] for file in ("a.npy", run / "expected.npy"))
    assert relative(result, truth) < bound
