"""Traces of up to 2^24 samples are taken, and what cannot be done is refused at once."""

import resource
import sys

import numpy as np
import obspy
import pytest
from equations import staggered_run
from files import process
from oracles import packet

import tdtcli
from tdtcli import TdtError, Transform
from tdtcli.analysis import run_pair
from tdtcli.formats import base
from tdtcli.options.settings import SCHEME_NAMES
from tdtcli.transforms import operators

capped = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a memory cap")


def under_a_cap(*arguments, status):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    return process(*arguments, status=status, preexec_fn=cap).stderr.decode()


@pytest.mark.parametrize("scheme", SCHEME_NAMES)
@pytest.mark.parametrize("make", [Transform.forward, Transform.inverse])
def test_the_limit_is_the_same_for_every_scheme(make, scheme):
    options = {"dt": 1, "scheme": scheme, "fmax": 1e-5 if "euler" in scheme else None}
    assert make(2**24, **options).out_samples == 2**24
    with pytest.raises(TdtError, match="limit is 16,777,216"):
        make(2**24 + 1, **options)


@capped
def test_too_little_memory_is_named(here):
    np.save("a.npy", packet(np.arange(2**23), 5000, 30, 0.2).astype(np.float32))
    message = under_a_cap("inverse", "a.npy", status=1)
    assert "not enough memory" in message and "8,388,608 samples" in message
    assert [path.name for path in here.iterdir()] == ["a.npy"]


@capped
def test_a_step_in_the_wrong_unit_is_refused_before_it_takes_memory(here):
    np.save("a.npy", packet(np.arange(500), 200, 30, 0.2))
    options = ["--dt", "1ms", "--sim-dt", "1ns", "--wavelet", "ricker:15Hz:0.1s"]
    assert "unit of the solver's step" in under_a_cap("inverse", "a.npy", *options, status=2)


def test_the_checks_of_a_long_wavelet_make_no_second_long_transform(monkeypatch):
    lengths, sums_of = [], operators.sums_of
    monkeypatch.setattr(operators, "sums_of", lambda s: lengths.append(s.length) or sums_of(s))
    tdtcli.forward(1 + np.tanh((np.arange(2**19 + 5, dtype=np.float32) - 900) / 40))
    assert sum(length > 2**19 for length in lengths) == 1


def test_miniseed_has_the_limit_too(refused, monkeypatch):
    obspy.Trace(np.zeros(3000, np.int32)).write("a.mseed")
    monkeypatch.setattr(base, "MAX_SAMPLES", 2999)
    refused("inverse a.mseed", "limit is 2,999")


@pytest.mark.slow
def test_calibrate_takes_only_what_it_needs_of_long_runs(tdt, monkeypatch):
    for name, step in (("coarse", 0.05), ("finer", 0.025)):
        np.save(name, staggered_run(step, 0.5, False, duration=1500)[0][:2])
    lengths, sample = [], run_pair.sample
    monkeypatch.setattr(run_pair, "sample", lambda n, *a: lengths.append(n) or sample(n, *a))
    assert (
        tdt("calibrate coarse.npy finer.npy --dt 0.05 --finer-dt 0.025 --json").json["lag"] == 0.5
    )
    assert max(lengths) < 20_000
