"""What the commands check before they read any points, so that a slip costs no waiting."""

import sys
from argparse import Namespace
from typing import Any

from .._estimator import HypergraphMatcher, settings_of
from .._support.extras import require
from . import output
from .arguments import PARAMETERS, STREAM, option
from .knowledge import read_initial


def check_files(arguments: Namespace, paths: list[str], result: str) -> None:
    """``paths`` are the files of points, and ``result`` names what the command writes."""
    inputs = [*paths, *filter(None, map(vars(arguments).get, ("initial", "known")))]
    if inputs.count(STREAM) > 1:
        raise ValueError(f"standard input can be read once, but {STREAM} is given for {inputs.count(STREAM)} files.")
    destination = STREAM if arguments.output is None else arguments.output
    output.check_destination(destination, inputs)
    if arguments.plot is not None:
        require("--plot", "plot")
        output.picture_format(arguments.plot)
        output.check_destination(arguments.plot, [*inputs, destination])
        if output.descriptor(arguments.plot) == output.descriptor(destination) == output.STANDARD_OUTPUT:
            raise ValueError(f"the plot and the {result} cannot both go to standard output. Give -o FILE.")


def given_parameters(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(arguments).items() if name in PARAMETERS}
    return given | ({"initial": read_initial(given["initial"])} if "initial" in given else {})


def checked_matcher(parameters: dict[str, Any], is_paper: bool = False) -> HypergraphMatcher:
    make = HypergraphMatcher.paper if is_paper else HypergraphMatcher
    matcher = make(verbose=sys.stderr.isatty()).set_params(**parameters)
    try:
        settings_of(matcher)
    except ValueError as error:
        name, _, rest = str(error).partition(" ")
        raise ValueError(f"{option(name) if name in PARAMETERS else name} {rest}") from None
    return matcher
