import json
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tdtcli import cli
from tdtcli.solvers.run_settings import explanation
from tdtcli.workflow import one_file
from tdtcli.workflow.settling import settle

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@dataclass
class Ran:
    status: int
    out: str
    err: str
    options: str = ""  # what `tdt info` would say of the settings that --solver gave

    @property
    def described(self):
        return self.err + self.options

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def tdt(here, capsys, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its status."""
    options = []

    def noting_options(*arguments):
        settled = settle(*arguments)
        if settled.run:
            options.append(explanation(settled.run, settled.job.settings) + "\n")
        return settled

    monkeypatch.setattr(one_file, "settle", noting_options)

    def run(line, status=0):
        capsys.readouterr()
        options.clear()
        ran = Ran(cli.run(shlex.split(line)), *capsys.readouterr(), "".join(options))
        assert status is None or ran.status == status, ran.err
        return ran

    return run


@pytest.fixture
def refused(tdt, here):
    """Run a command that must fail with one message, and leave every file as it was."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in here.rglob("*")}

    def run(line, *phrases, status=1):
        before = contents()
        message = tdt(line, status).err
        assert message.count("tdt: error:") == 1
        assert all(phrase in message for phrase in phrases), message
        assert contents() == before
        return message

    return run


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("TDT_TEST_DATA")
    if not folder:
        pytest.skip("TDT_TEST_DATA does not name the folder of solver runs and real files")
    return Path(folder)


@pytest.fixture(params=["default", "device"])
def tensor_kernel(request, monkeypatch):
    """Both ways in which a tensor or a JAX array on the CPU can be transformed."""
    monkeypatch.setenv("TDT_KERNEL", "device" if request.param == "device" else "")
    return request.param


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    was_enabled = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", was_enabled)
