"""The command as a process: its exit code, its signals, and its warnings and errors."""

import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from .._types import FdrWarning
from ._command import command
from ._flags import CONTRASTS, flag
from ._spelling import one_line


class _Terminated(BaseException):
    """A request to end, with the signal's number."""


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Have a scheduler's SIGTERM, or a closed terminal, unwind like Ctrl-C, so that no draft is left behind."""

    def terminate(number: int, _: object) -> None:
        for each in caught:
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    caught = [each for each in numbers if in_main and signal.getsignal(each) == signal.SIG_DFL]
    try:
        for each in caught:
            signal.signal(each, terminate)
        yield
    finally:
        for each in caught:
            signal.signal(each, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, with every warning and error as one line, and return its exit code."""
    given = {str(word).partition("=")[0] for word in (sys.argv[1:] if arguments is None else arguments)}
    contrast = next((name for name in CONTRASTS if flag(name) in given), "contrast")

    def fail(message: object, code: int) -> int:
        click.echo(f"fdrsafe: error: {one_line(message, contrast)}", file=sys.stderr)
        return code

    with warnings.catch_warnings(record=True) as caught, _ending_cleanly():
        warnings.simplefilter("always", FdrWarning)
        try:
            command.main(arguments, prog_name="fdrsafe", standalone_mode=False)
        except click.ClickException as error:
            return fail(f"{error.format_message()} See fdrsafe --help.", error.exit_code)
        except click.Abort:
            return fail("Interrupted; nothing was written.", 130)
        except _Terminated as error:
            return fail("Terminated; nothing was written.", 128 + error.args[0])
        except KeyError as error:
            return fail(error.args[0], 1)
        except (ValueError, TypeError, OSError, MemoryError) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                return fail(f"There is no room for the output ({os.strerror(error.errno)}); nothing was written.", 1)
            return fail(str(error) or "Out of memory.", 1)
    for warning in caught:
        if issubclass(warning.category, FdrWarning):
            click.echo(f"fdrsafe: warning: {one_line(warning.message, contrast)}", err=True)
    return 0
