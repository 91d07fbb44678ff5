"""Turning signals into an exception, so that temporary files are removed on the way out."""

import signal
import sys
from typing import Any, NoReturn

from tdtcli import system


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def raise_on_signals() -> None:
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
