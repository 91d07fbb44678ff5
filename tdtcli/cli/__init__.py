"""The `tdt` command. Nothing here imports NumPy until a command needs it."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, NoReturn

import click

from tdtcli import __version__, system
from tdtcli.cli.console import say
from tdtcli.errors import ClosedPipe, TdtError


class Stopped(BaseException):
    """A signal has asked tdt to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


def raise_on_signals() -> None:
    """Turn signals into an exception, so that temporary files are removed on the way out."""
    for number in system.STOP_SIGNALS:
        if not system.is_ignored_by_nohup(number):
            signal.signal(number, _stop)
    sys.unraisablehook = _raise_again


def _stop(number: int, _: object = None) -> NoReturn:
    for other in system.STOP_SIGNALS:  # a second one must not interrupt the clean-up
        signal.signal(other, signal.SIG_IGN)
    raise Stopped(number)


def _raise_again(lost: Any) -> None:
    """Raise a signal's exception again if it was lost in a finaliser, of which h5py has many."""
    if not isinstance(lost.exc_value, Stopped):
        sys.__unraisablehook__(lost)
        return
    number = lost.exc_value.number
    system.interrupt_soon(lambda: _stop(number))


# Each command's module, which is imported only when that command is needed.
_MODULES = {
    "estimate": "estimate",
    "inverse": "transform",
    "forward": "transform",
    "disperse": "transform",
    "calibrate": "calibrate",
    "info": "info",
    "compare": "pictures",
    "plot": "pictures",
}


class _Group(click.Group):
    """The commands, each of which is imported only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # An unknown name needs them all, so that click can suggest the nearest.
        needed = [cmd_name] if cmd_name in _MODULES else list(_MODULES)
        for name in needed:
            self.add_command(resolve_name(f"tdtcli.cli.{_MODULES[name]}:{name}"))
        return self.commands.get(cmd_name)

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
    """Remove time dispersion, the error of time stepping, from finite-difference wave simulations.

    \b
    Examples:
      tdt estimate --solver run.inp                   # is the correction needed?
      tdt inverse shot_p.su --solver run.inp          # correct a finished run
      tdt forward wavelet.su                          # prepare a wavelet
      tdt disperse obs_p.su.shot1 --solver fwi.inp    # prepare observed data

    \b
    For completion, add one of these to your shell's start-up file:
      eval "$(_TDT_COMPLETE=bash_source tdt)"
      eval "$(_TDT_COMPLETE=zsh_source tdt)"
      _TDT_COMPLETE=fish_source tdt | source
    """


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
        return system.CLOSED_PIPE_STATUS


def main() -> NoReturn:
    """Run the command line of this process, and exit with its status."""
    # tdt runs its own threads, and starting BLAS's is a good part of a small job.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports make many objects and no garbage, so collecting less often saves a tenth of start-up.
    gc.set_threshold(100_000)
    system.allow_any_character()
    try:
        raise_on_signals()
        status = run()
    except Stopped as stopped:
        with suppress(OSError):
            say("interrupted")
        status = 128 + stopped.number
    if status:
        os._exit(status)  # a thread may be stuck on a pipe, or HDF5 on a full disk
    gc.freeze()  # this spares Python a search for garbage on its way out
    sys.exit(0)
