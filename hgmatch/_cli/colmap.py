"""``hgmatch colmap``."""

import sys
from argparse import Namespace

from .. import colmap
from .arguments import in_options
from .preflight import checked_matcher, given_parameters


def run(arguments: Namespace) -> tuple[int, str]:
    parameters = {"verbose": sys.stderr.isatty()} | given_parameters(arguments)
    checked_matcher(parameters)
    try:
        if arguments.pairs is None:
            summary = colmap.match_exhaustive(arguments.database, **parameters)
        else:
            summary = colmap.match_image_pairs(arguments.database, arguments.pairs, **parameters)
    except ValueError as error:
        raise ValueError(in_options(str(error))) from None
    line = f"{summary.n_verified:,} of {summary.n_pairs:,} pairs of images are verified"
    if summary.n_dropped:
        line += f"; {summary.n_dropped:,} more were dropped, since other pairs contradict them or cannot confirm them"
    if summary.n_skipped:
        line += f"; {summary.n_skipped:,} were left as they were"
    return summary.n_verified, f"{line}."
