"""The `tdt` command. Nothing here imports NumPy until a command needs it."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

import click

from tdtcli import __version__
from tdtcli.cli import calibrate, compare, info, plot, transform
from tdtcli.cli.console import say
from tdtcli.cli.signals import Stopped, raise_on_signals
from tdtcli.errors import ClosedPipe, TdtError


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would make it status 1
            raise ClosedPipe from None


def _show_version(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not context.resilient_parsing:
        from tdtcli import native

        click.echo(f"tdt, version {__version__}\n{native.description()}")
        context.exit()


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the kernel in use, and exit.",
)
def tdt() -> None:
    """Remove the error of time stepping from finite-difference wave simulations.

    \b
    Example:
      tdt forward wavelet.su        # give the solver wavelet.ftdt.su
      tdt inverse shotgather.segy   # writes shotgather.itdt.segy

    \b
    Shell completion, for ~/.bashrc (for zsh, use zsh_source):
      eval "$(_TDT_COMPLETE=bash_source tdt)"
    """


for _command in (
    transform.forward, transform.inverse, info.info, calibrate.calibrate, compare.compare, plot.plot
):  # fmt: skip
    tdt.add_command(_command)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and give its exit status."""
    try:
        return int(tdt.main(arguments, prog_name="tdt", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "tdt"
        say(f"error: {error.format_message()} See `{command} --help`.")
        return 2
    except TdtError as error:
        say(f"error: {error}")
        return error.status
    except OSError as error:
        say(f"error: {error.filename or 'Input or output failed'}: {error.strerror or error}.")
        return 1
    except MemoryError:
        say("error: Out of memory. Use fewer --jobs, or check --out-samples and --out-dt.")
        return 1
    except ClosedPipe:
        return 128 + signal.SIGPIPE


def main() -> NoReturn:
    # tdt runs its own threads, and starting BLAS's is a good part of a small job.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        raise_on_signals()
        status = run()
    except Stopped as stopped:
        with suppress(OSError):
            say("interrupted")
        status = 128 + stopped.number
    if status:
        os._exit(status)  # a thread may be stuck on a pipe, or HDF5 on a full disk
    sys.exit(0)
