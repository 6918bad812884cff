"""What the name of a column says about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from . import _units

# Budget: the names that are remembered, since a dozen rules ask about each column.
MAX_CACHED = 2**15

_UNIT = "px|pix|pixels?|voxels?|[nuμmck]m|microns?|met(?:er|re)s?|in|inch(?:es)?|ft|deg|degrees?|arcsec"
_POSITION = (
    "centroid|image|win|world|pos|position|location|loc|coord|coordinates?|koordinate|cent(?:er|re)|cen|point|pt"
    r"|peak|fit|init|[cmp]|\d"
)
_RARE_POSITION = (
    "psf|model|mid|pix|pixel|ccd|stage|global|weighted|areashape|lps|ras"  # used only for want of the above
)
_QUALIFIER = f"(?:{_POSITION}|{_RARE_POSITION}){{0,3}}?"
_LETTERED = re.compile(f"({_QUALIFIER})([xyz])({_QUALIFIER})(?:{_UNIT})?")  # x, X_IMAGE, xcentroid, pos_x_mm
_NUMBERED = re.compile(
    r"(axis|centroid|centroidweighted|weightedcentroid|dim)(\d{1,2})"
)  # napari, and scikit-image's regionprops
_NO_POSITION = r"[xy]2(?:win|psf|model)?(?:image|world)|pm[xyz]"  # second moments, and proper motions
_DOUBTFUL = re.compile(r"[pm][xyz]|[xyz]2|row|col|column")  # also momenta, moments, and the wells of a plate
_HEIGHT = "z|h|up|height|elev|elevation|alt|altitude|depth|level|rl"
_WORDED = [  # the names of x, y and perhaps z; the earlier set wins
    ("east|easting", "north|northing", _HEIGHT),
    ("lon|long|lng|longitude", "lat|latitude"),
    ("cols?|columns?", "rows?", "z|pln|plane"),
]
_INITIALS = ("ras", "lps", "enz", "enh")  # single letters tell only as a set of three
_EPOCH = (
    r"(?:win|psf|peak|mean|stack|obj|icrs|fk5|[jb]?(?:2000|1950)"
    r"|m?deg|degrees?|in|rad|radians?|h|hrs?|hours?|hourangle|hms|dms){0,3}"
)
_SKY = [
    re.compile(rf"(?:coord|sky|skycentroid|obj|s)?(?:{names}){_EPOCH}")
    for names in ("ra|rightascension|alpha(?=.*[jb]\\d)", "de|decl?|declination|delta(?=.*[jb]\\d)")
]
_NOT_BRIGHTNESS = re.compile(
    r"^e_|err|sig|unc|ivar|std|flag|radius|ratio|snr|lim|zero|bkg|back|sky|image|magn[ei][tf]i"
)
_MAGNITUDE = re.compile(r"mag(?:nitude|auto|aper)?(?![a-z])")
_COUNTER = re.compile(r"|unnamed\d+|id|idx|index|level\d|n|no|nr|num|number|label|name|(?:point|object|source|row)id")
_MEASUREMENT = re.compile(
    r".*(?:flux|intensity|brightness|area|radius|sigma|err|weight|score).*|.?mag.*|mean|size|peak|value|counts?|snr"
    rf"|fwhm|time|t|frame|slice|{_NO_POSITION}"
)
_ATTRIBUTE = re.compile(r"red|green|blue|colou?r|class|type|width|height|angle|conf(?:idence)?|.*id")
_FRAME = re.compile(
    r"(?:first|metadata)?(?:frame|slice|time|timepoint|timestep)(?:id|no|nr|number|index|idx|s|sec|ms|min)?"
    r"|t|positiont|imagenumber|imageid"
)
_ORIGINS = {
    1: r"[xy](?:win|peak|psf|model)?[_ ]image(?:_dbl)?",  # Source Extractor
    0: r"[xy][_ ]?centroid|[xy]_(?:peak|fit)|(?:axis|centroid)[- ]\d",  # photutils, napari and scikit-image
}
# Among several sets of coordinates, the plain one wins, and then each tool's main one.
_RANKS = {"": 0, "axis": 0, "image": 1, "centroid": 1}


def folded(name: str) -> str:
    """A name without its case, padding and outer quotes."""
    return unicodedata.normalize("NFKC", name).strip().strip("'").casefold()


@lru_cache(maxsize=MAX_CACHED)
def bare(name: str) -> str:
    """A name without its unit and punctuation either."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[/,]", folded(name).lstrip("(["))[0])


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(bare(name)))


def is_measurement(name: str) -> bool:
    return bool(_MEASUREMENT.fullmatch(bare(name)))


def is_decoration(cell: str) -> bool:
    """Whether a cell below the header holds just a unit or a rule."""
    return _units.is_unit(cell) or bool(
        re.fullmatch(rf"|m|adu|mag|ct|mas|arcmin|{_UNIT}|\(\D*\)|\[\D*\]|[-=:]+", folded(cell))
    )


def axis(name: str) -> tuple[str, int] | None:
    """The set of coordinates that a name belongs to, and its place there: ``("image", 1)`` for Y_IMAGE."""
    name = bare(name)
    if re.fullmatch(_NO_POSITION, name):
        return None
    if found := _NUMBERED.fullmatch(name):
        return found[1], int(found[2])
    if found := _LETTERED.fullmatch(name):
        return found[1] + found[3], "xyz".index(found[2])
    return None


def coordinate_sets(names: Sequence[str]) -> list[list[int]]:
    """The columns of each best set of named coordinates, in the order of their axes."""
    sets: dict[str, list[tuple[int, int]]] = {}
    for column, name in enumerate(names):
        if found := axis(name):
            sets.setdefault(found[0], []).append((found[1], column))
    ranks = {key: _rank(key) for key, members in sets.items() if len({place for place, _ in members}) > 1}
    return [[column for _, column in sorted(sets[key])] for key in ranks if ranks[key] == min(ranks.values())]


def _rank(key: str) -> int:
    return 3 if re.search(_RARE_POSITION, key) else _RANKS.get(key, 2)


def is_sure_axis(name: str) -> bool:
    """Whether a name could hardly be anything but a coordinate."""
    found = axis(name)
    return found is not None and _rank(found[0]) < 3 and not is_doubtful(name)


def has_twins(names: Sequence[str]) -> bool:
    """Whether two names are the same but for a y in place of an x, as mapX and mapY are."""
    plain = set(map(bare, names))
    twins = (f"{name[:at]}y{name[at + 1 :]}" for name in plain for at, letter in enumerate(name) if letter == "x")
    return not plain.isdisjoint(twins)


def is_doubtful(name: str) -> bool:
    return bool(_DOUBTFUL.fullmatch(bare(name)))


def is_explained(name: str) -> bool:
    """Whether a name says that its column is no position in a plane or in space."""
    is_attribute = _ATTRIBUTE.fullmatch(bare(name)) or any(part.fullmatch(bare(name)) for part in _SKY)
    return bool(is_attribute) or is_counter(name) or is_measurement(name) or is_frame(name)


def is_frame(name: str) -> bool:
    return bool(_FRAME.fullmatch(bare(name)))


def worded_set(names: Sequence[str]) -> list[int]:
    """The columns of x, y and perhaps z where they have words for names, such as easting and northing."""
    plain = [bare(name) for name in names]
    for initials in _INITIALS:
        if all(plain.count(letter) == 1 for letter in initials):
            return [plain.index(letter) for letter in initials]
    for words in _WORDED:
        found = [[c for c, name in enumerate(plain) if re.fullmatch(f"(?:{w})(?:{_UNIT}|m)?", name)] for w in words]
        if len(found[0]) == len(found[1]) == 1:
            return [columns[0] for columns in found if len(columns) == 1]
    return []


def sky_sets(names: Sequence[str]) -> list[list[int]]:
    """Each pair of columns of right ascension and declination, the most plainly named first."""
    plain = [bare(re.sub(r"^\w+\.(?=(?:ra|dec)$)", "", name)) for name in names]  # Astropy writes a SkyCoord as c.ra
    ra, dec = ([column for column, name in enumerate(plain) if part.fullmatch(name)] for part in _SKY)
    return sorted(map(list, zip(ra, dec, strict=False)), key=lambda pair: bare(names[pair[0]]) != "ra")


def places(names: Sequence[str]) -> list[int] | None:
    """Which of x, y and z each of a file's coordinates is, if their names tell."""
    axes = [found for name in names if (found := axis(name))]
    if len(axes) == len(names) and axes[0][0] != "dim":
        is_of_image = bool(_NUMBERED.fullmatch(bare(names[0])))  # whose last axis is x
        return [len(names) - 1 - place if is_of_image else place for _, place in axes]
    columns = worded_set(names) or next(iter(sky_sets(names)), [])
    return [columns.index(column) for column in range(len(names))] if len(columns) == len(names) else None


def name_coordinates(names: Sequence[str], wanted: Sequence[str] = ()) -> bool:
    """Whether some of the names are those of coordinates, or among the ``wanted``."""
    is_asked = not set(map(folded, wanted)).isdisjoint(map(folded, names))
    return is_asked or bool(coordinate_sets(names) or worded_set(names) or sky_sets(names))


def system(names: Sequence[str]) -> str | None:
    """The anatomical axes, or the equinox on the sky, that the names of a file's coordinates state."""
    letters = "".join(map(bare, names)).upper()
    if letters in ("RAS", "LPS"):
        return letters
    for axes in "RAS", "LPS":  # as in x (LPS)
        if all(axes.lower() in re.findall(r"[a-z]+", folded(name)) for name in names):
            return axes
    if sky_sets(names) and (found := re.search("1950|2000|icrs", folded(names[0]))):
        return "B1950" if found[0] == "1950" else "J2000"
    return None


def pixel_origin(names: Sequence[str]) -> int | None:
    """The number of the first pixel in the program that gives a file's coordinates these names, if they tell."""
    for origin, pattern in _ORIGINS.items():
        if all(re.fullmatch(rf"(?:{pattern})(?: *[(\[].*)?", folded(name)) for name in names):
            return origin
    return None


def brightness_sign(name: str) -> int:
    """1 for a flux, -1 for a magnitude, and otherwise 0."""
    name = folded(name)
    if _NOT_BRIGHTNESS.search(name):
        return 0
    return 1 if "flux" in name or bare(name) == "brightness" else -bool(_MAGNITUDE.search(name))
