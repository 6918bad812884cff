"""The command line. Nothing heavy is imported until a command runs, so that ``--help`` answers at once."""

import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import make_parser
from .terminal import forgiving_stderr, say

MATCHES, NO_MATCHES, BAD_INPUT, BUG = range(4)
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    with forgiving_stderr():
        return _run(argv)


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings(record=True) as caught:
            n_matches, summary = import_module(f".{arguments.command}", __name__).run(arguments)
    except BrokenPipeError:
        return PIPE_CLOSED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"error: {_cause(error)}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:  # Python's own status for this is 1, which would read as "no matches"
        traceback.print_exc()
        return BUG
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"warning: {message}")
    if summary:
        say(summary)
    return MATCHES if n_matches else NO_MATCHES


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError) and not isinstance(error, ValueError):
        return f"there is not enough memory. {error}"
    return str(error)
