"""The `spmlm` command. Results go to standard output, and notes and progress to standard error."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from spmlm_pymc._messages import InputError
from spmlm_pymc.cli.arguments import parser
from spmlm_pymc.cli.notes import in_flags, plain_notes

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    try:
        args = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if hasattr(sys.stdout, "reconfigure"):  # A legacy code page must not lose the results over one Greek letter.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with plain_notes():
            import_module(f"{__name__}.{args.command}").run(args)
            sys.stdout.flush()
    except InputError as error:
        return _fail(in_flags(str(error)))
    except MemoryError:
        return _fail("There is not enough memory. Use fewer rows, draws or chains.")
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130
    return 0


def _fail(message: str) -> int:
    print(f"spmlm: error: {message}", file=sys.stderr)
    return 2
