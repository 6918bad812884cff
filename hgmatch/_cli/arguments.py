"""The commands and their options."""

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from typing import Any, NoReturn

from .. import __version__

# The estimator's parameters, by type or choices. It keeps the defaults and does the checking.
PARAMETERS: dict[str, tuple[Any, str]] = {
    "deformation": (
        ("smooth", "projective", "affine", "similarity", "rigid", "translation"),
        "what the warp may be (default: smooth)",
    ),
    "allow_reflection": (bool, "whether B may be a mirror image of A (default: no)"),
    "max_rotation": (float, "the degrees by which B may be turned (default: any)"),
    "initial": (str, "a file with a rough matrix from A to B"),
    "max_shift": (float, "how far a partner may be from where --initial, or no map, puts its point (default: any)"),
    "noise": (float, "roughly the standard deviation of a coordinate's error (default: learned)"),
    "max_parts": (int, "how many separately moving parts to return (default: auto)"),
    "min_confidence": (float, "leave out matches below it (default: 0.5)"),
    "one_to_one": (bool, "whether each point of B is used at most once (default: yes)"),
    "refine": (bool, "whether to verify and grow the matches with a warp (default: yes)"),
    "n_coords": (int, "the first N columns are coordinates, and the rest a descriptor"),
    "metric": (("auto", "euclidean", "cosine", "hamming"), "how descriptors are compared (default: auto)"),
    "n_candidates": (int, "how many nearest descriptors are candidates (default: 10)"),
    "solver": (("qppg", "tm", "rrwhm", "hgm", "bcagm"), "the method that solves the tensor (default: qppg)"),
    "triangles": (("local", "random"), "which triangles are compared (default: local)"),
    "features": (("shape", "sines"), "how triangles are compared (default: shape)"),
    "s": (int, "similar triangles of B for each triangle of A (default: 100)"),
    "sigma0": (float, "the solver's first penalty weight (default: 10)"),
    "M": (float, "the solver's upper bound on x (default: 10000)"),
    "tol": (float, "the solver's tolerance (default: 1e-05)"),
    "max_steps": (int, "the cap on the solver's steps"),
    "n_jobs": (int, "threads, or -1 for all cores (default: one)"),
    "random_state": (int, "the seed (default: 0)"),
    "verbose": (bool, "whether to show a progress bar (default: on a terminal)"),
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def make_parser() -> ArgumentParser:
    parser = _Parser(prog="hgmatch", description="Find which point in one set is which point in another.")
    parser.add_argument("--version", action="version", version=f"hgmatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    match = commands.add_parser(
        "match",
        help="match two files of points, or two images",
        usage="hgmatch match A B [options]",
        description="Print the matches as CSV: source (a row of A, from 0), target (a row of B) and confidence.",
        epilog="The exit status is 0 for matches, 1 for none and 2 for bad input.",
        allow_abbrev=False,
    )
    _add_files(match)
    _add_parameters(match)
    about = "match stars in two views of the Hubble deep field, and save the picture"
    demo = commands.add_parser("demo", help=about, description=about.capitalize().replace("hubble", "Hubble") + ".")
    demo.add_argument("-o", "--output", metavar="FILE", default="hgmatch-demo.png", help="(default: %(default)s)")
    return parser


def _add_files(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="A", help="the source: delimited text, .npy or an image")
    parser.add_argument("target", metavar="B", help="the target")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the matches to FILE, whole or not at all")
    parser.add_argument("--json", action="store_true", help="write JSON, with the warp's matrix where it has one")
    parser.add_argument("--plot", metavar="FILE", help="save a picture, such as a .png, .pdf or .svg")
    add = parser.add_argument_group("reading (give an option once for both files, or twice for A and B)").add_argument
    add("--columns", action="append", type=_columns, help="the coordinates, by name or from 0: x,y or 1,2 or 1-3")
    add("--id-column", action="append", type=_column, metavar="COLUMN", help="print these identifiers for row numbers")
    add("--decimal", action="append", choices=".,", metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add("--encoding", action="append", metavar="NAME", help="such as cp1251 (default: detected)")


def _add_parameters(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("matching (the parameters of HypergraphMatcher)").add_argument
    for name, (kind, meaning) in PARAMETERS.items():
        if kind is bool:
            form: dict[str, Any] = {"action": BooleanOptionalAction}
        elif isinstance(kind, tuple):
            form = {"choices": kind}
        else:
            form = {"type": kind, "metavar": "N" if kind is int else "X"}
        add(option(name), default=SUPPRESS, help=meaning, **form)
    add("--paper", action="store_true", help="start from the published method's parameters")


def option(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def _column(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.strip()


def _columns(text: str) -> list[int | str]:
    columns: list[int | str] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,5})-(\d{1,5})\s*", part)
        columns += range(int(span[1]), int(span[2]) + 1) if span else [_column(part)]
    if len(columns) < 2:
        raise ArgumentTypeError(f"needs two or more columns, such as x,y or 1,2, not {text!r}")
    return columns


def reading_options(arguments: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `read_points` for A and for B."""
    given = {name: getattr(arguments, name) or [] for name in ("columns", "id_column", "decimal", "encoding")}
    for name, values in given.items():
        if len(values) > 2:
            raise ValueError(f"{option(name)} can be given once for both files, or twice, but not {len(values)} times.")
    first, second = ({name: values[side] for name, values in given.items() if values} for side in (0, -1))
    return first, second
