"""The commands and their options."""

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from functools import partial
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, NoReturn

from .. import __version__

STREAM = "-"  # for a file: standard input or output

# The models' names are their files', which can be listed without importing NumPy.
_MODELS = {found.name for found in iter_modules([str(Path(__file__).parents[1] / "_models")])} - {"model"}
_COLUMNS = "columns", "id_column", "label_column", "brightness_column", "magnitude_column", "feature_columns"
_READING = (*_COLUMNS, "table", "decimal", "encoding")


def _max_parts(text: str) -> int | str | None:
    word = text.strip().lower()
    if word not in ("auto", "none", "all") and not word.isdecimal():
        raise ArgumentTypeError(f"needs a number, auto or all, not {text!r}")
    return int(word) if word.isdecimal() else word if word == "auto" else None


# The estimator's parameters, by type or choices. It keeps the defaults and does the checking.
PARAMETERS: dict[str, tuple[Any, str]] = {
    "deformation": (tuple(sorted(_MODELS)), "the transformation model; smooth is non-rigid (default: smooth)"),
    "allow_reflection": (bool, "whether B may be a mirror image of A (default: no)"),
    "max_rotation": (float, "the largest rotation of B, in degrees (default: any)"),
    "initial": (str, "a file with a rough transformation matrix from A to B"),
    "max_shift": (float, "the largest displacement of a point, after --initial if that is given (default: any)"),
    "noise": (float, "roughly the standard deviation of a coordinate's error (default: estimated)"),
    "max_parts": (_max_parts, "how many separately moving parts to return: a number, all or auto (default: auto)"),
    "min_confidence": (float, "leave out matches below it (default: 0.5)"),
    "one_to_one": (bool, "whether each point of B is used at most once (default: yes)"),
    "refine": (bool, "whether to fit a transformation, and verify and propagate the matches (default: yes)"),
    "n_coords": (int, "the first N columns are coordinates, and the rest a descriptor"),
    "metric": (("auto", "euclidean", "cosine", "hamming", "hamming2"), "how descriptors are compared (default: auto)"),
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
    parser = _Parser(prog="hgmatch", description="Find correspondences between point sets: registration and tracking.")
    parser.add_argument("--version", action="version", version=f"hgmatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    match = commands.add_parser(
        "match",
        help="register two point sets or point clouds, or match two images",
        usage="hgmatch match A B [options]",
        description="Print the matches as CSV: source (a row of A, from 0), target (a row of B) and confidence.",
        epilog="The exit status is 0 for matches, 1 for none and 2 for bad input.",
        allow_abbrev=False,
    )
    _add_files(match)
    add_reading_options(match, "give an option once for both files, or twice for A and B")
    _add_parameters(match)
    _add_join(commands)
    _add_colmap(commands)
    about = "match stars in two views of the Hubble deep field, and save a plot"
    demo = commands.add_parser("demo", help=about, description=about.capitalize().replace("hubble", "Hubble") + ".")
    demo.add_argument("-o", "--output", metavar="FILE", default="hgmatch-demo.png", help="(default: %(default)s)")
    return parser


def _add_join(commands: Any) -> None:
    join = commands.add_parser(
        "join",
        help="give each object one label across many files, or the frames of one",
        usage="hgmatch join A B C ... [options], or hgmatch join FILE --frame-column COLUMN [options]",
        description="Print CSV with a line per point: set, row (of its file, from 0), label (or -1) and confidence.",
        epilog="The exit status is 0 for labels, 1 for none and 2 for bad input.",
        allow_abbrev=False,
    )
    add = join.add_argument
    add("files", nargs="+", metavar="FILE", help="files of one or several sets, or - for standard input")
    add("--frame-column", type=column, metavar="COLUMN", help="which frame each row of one file is in")
    add("--sequence", action=BooleanOptionalAction, help="whether the sets are in order (default: with --frame-column)")
    add("--max-gap", type=int, metavar="N", help="consecutive frames in which a point may be missing (default: 2)")
    add("--divisions", action="store_true", help="objects may divide: add the column parent, and plot the lineage")
    add("--sky", action="store_true", help="the files hold right ascension and declination")
    add("-o", "--output", metavar="FILE", help="write the labels to FILE, whole or not at all")
    add("--plot", metavar="FILE", help="save a plot of the tracks, or of the sets in one frame")
    add_reading_options(join, "give an option once for all files, or once for each")
    _add_parameters(join, without=("one_to_one", "refine", "paper"))


def _add_colmap(commands: Any) -> None:
    colmap = commands.add_parser(
        "colmap",
        help="match the images of a COLMAP database",
        usage="hgmatch colmap DATABASE [options]",
        description="Write matches and verified geometries into the database. An interrupted run resumes.",
        epilog="The exit status is 0 if some pair is verified, 1 if none is and 2 for bad input.",
        allow_abbrev=False,
    )
    add = colmap.add_argument
    add("database", metavar="DATABASE", help="as COLMAP's feature extractor leaves it")
    add("--pairs", metavar="FILE", help="two image names on each line (default: every two images)")
    add("--n-jobs", type=int, default=SUPPRESS, metavar="N", help="pairs at once, or -1 for all cores (default: one)")
    add("--min-confidence", type=float, default=SUPPRESS, metavar="X", help="leave out matches below it")
    add("--n-candidates", type=int, default=SUPPRESS, metavar="N", help="how many nearest descriptors are candidates")
    add("--deformation", choices=sorted(_MODELS), default=SUPPRESS, help="the model that a pair's matches must fit")
    add("--metric", choices=PARAMETERS["metric"][0], default=SUPPRESS, help=PARAMETERS["metric"][1])
    add("--verbose", action=BooleanOptionalAction, default=SUPPRESS, help=PARAMETERS["verbose"][1])


def _add_files(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="A", help="the source: a file of points, an image, or - for standard input")
    parser.add_argument("target", metavar="B", help="the target")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the matches to FILE, atomically")
    parser.add_argument("--json", action="store_true", help="write JSON, with matrices, parts and residuals")
    parser.add_argument("--plot", metavar="FILE", help="save a plot, such as a .png, .pdf or .svg")
    add = parser.add_argument
    add("--known", metavar="FILE", help="two columns: rows of A and of B that are known to match")
    add("--sky", choices=("source", "target", "both"), help="which files hold right ascension and declination")
    add("--max-keypoints", type=_positive, metavar="N", help="of each image (default: all)")
    add("--scans", action="store_true", help="the files are raw scans of surfaces: find their rigid pose")
    add("--voxel", type=float, metavar="X", help="with --scans, the size to thin them to (default: from the data)")


def add_reading_options(parser: ArgumentParser, advice: str) -> None:
    group = parser.add_argument_group(f"reading ({advice})")
    add = partial(group.add_argument, action="append", type=column, metavar="COLUMN")
    several = partial(add, metavar="COLUMNS")
    several("--columns", type=_coordinates, help="the coordinates, by name or from 0: x,y or 1,2 or 1-3")
    add("--id-column", help="print these identifiers for row numbers")
    add("--label-column", help="classes of point: only equal ones match, and an empty one matches any")
    add("--brightness-column", help="larger is brighter; '' for none (default: one named as a flux or magnitude)")
    add("--magnitude-column", help="smaller is brighter")
    several("--feature-columns", type=_columns, help="attributes such as colour or size, whose weight is estimated")
    add("--table", metavar="NAME", help="which sheet, array, table or specimen to read, by name or from 0")
    add("--decimal", type=str, choices=".,", metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add("--encoding", type=str, metavar="NAME", help="such as cp1251 (default: detected)")


def _add_parameters(parser: ArgumentParser, without: tuple[str, ...] = ()) -> None:
    add = parser.add_argument_group("matching (the parameters of HypergraphMatcher)").add_argument
    for name, (kind, meaning) in PARAMETERS.items():
        if kind is bool:
            form: dict[str, Any] = {"action": BooleanOptionalAction}
        elif isinstance(kind, tuple):
            form = {"choices": kind}
        else:
            form = {"type": kind, "metavar": {float: "X", str: "FILE"}.get(kind, "N")}
        if name not in without:
            add(option(name), default=SUPPRESS, help=meaning, **form)
    if "paper" not in without:
        add("--paper", action="store_true", help="start from the published method's parameters")


def option(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def in_options(message: str) -> str:
    """A message of the library's, with options for the parameters that it names."""
    return _MENTION.sub(_as_option, message)


# A name with a value, a name with an underscore, or one of three words where it is not ordinary prose.
_NAMES = "|".join([*PARAMETERS, "known"])
_WORDS = r"(?<!\bthe )(?<!\bis )(?:initial|known|deformation)(?! pair| to\b| guess)"
_MENTION = re.compile(
    rf"""(?<![\w-])(?:({_NAMES})=("[^"]*"|'[^']*'|[\w.+-]*\w)|((?=[a-z]+_)(?:{_NAMES})|{_WORDS})\b)"""
)


def _as_option(found: re.Match[str]) -> str:
    name, value = found[1] or found[3], (found[2] or "").strip("'\"")
    if value == "False":
        return option(f"no_{name}")
    if value == "None":
        return f"{option(name)} all" if name == "max_parts" else f"no {option(name)}"
    return option(name) if value in ("", "True") else f"{option(name)} {value}"


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def column(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.strip()


def _columns(text: str) -> list[int | str]:
    columns: list[int | str] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,5})-(\d{1,5})\s*", part)
        columns += range(int(span[1]), int(span[2]) + 1) if span else [column(part)]
    if not columns:
        raise ArgumentTypeError(f"needs columns from the lower number to the higher, not {text!r}")
    return columns


def _coordinates(text: str) -> list[int | str]:
    if len(columns := _columns(text)) < 2:
        raise ArgumentTypeError(f"needs two or more columns, such as x,y or 1,2, not {text!r}")
    return columns


def reading_options(arguments: Namespace, n_files: int = 2) -> list[dict[str, Any]]:
    """For each file, the options of `add_reading_options` that were given, as `reading.read_input` takes them."""
    given = {name: values for name in _READING if (values := getattr(arguments, name))}
    for name, values in given.items():
        if len(values) not in (1, n_files):
            raise ValueError(f"{option(name)} can be given once, or once for each file, but not {len(values)} times.")
    return [{name: values[file % len(values)] for name, values in given.items()} for file in range(n_files)]
