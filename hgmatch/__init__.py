"""Correspondences between point sets by hypergraph matching: registration, feature matching, tracking and graphs."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import _core  # noqa: F401  # fails at once, and says why, in a checkout that is not built
from ._support import resources as _resources  # noqa: F401  # notes any fork from now on

__version__ = "0.1.0"

__all__ = [
    "HypergraphMatcher",
    "JointMatcher",
    "Matching",
    "PairTransformer",
    "Points",
    "SparseSymmetricTensor",
    "affinity_tensor",
    "filter_matches",
    "match",
    "match_graphs",
    "match_hypergraphs",
    "match_keypoints",
    "match_scans",
    "quadratic_assignment",
    "solve",
]

# scikit-learn takes a second to import, so each name is loaded at its first use.
_HOMES = {
    "HypergraphMatcher": "_estimator",
    "JointMatcher": "_joint.estimator",
    "Matching": "_matching",
    "PairTransformer": "_pairs",
    "Points": "_inputs.points",
    "SparseSymmetricTensor": "_tensor",
    "affinity_tensor": "_functions",
    "filter_matches": "_keypoints.functions",
    "match": "_functions",
    "match_graphs": "_graphs",
    "match_hypergraphs": "_graphs",
    "match_keypoints": "_keypoints.functions",
    "match_scans": "_scans.functions",
    "quadratic_assignment": "_graphs",
    "solve": "_solve",
}
_SUBMODULES = ("colmap", "datasets", "io", "metrics", "opencv", "plotting")

if TYPE_CHECKING:
    from ._estimator import HypergraphMatcher
    from ._functions import affinity_tensor, match
    from ._graphs import match_graphs, match_hypergraphs, quadratic_assignment
    from ._inputs.points import Points
    from ._joint.estimator import JointMatcher
    from ._keypoints.functions import filter_matches, match_keypoints
    from ._matching import Matching
    from ._pairs import PairTransformer
    from ._scans.functions import match_scans
    from ._solve import solve
    from ._tensor.sparse import SparseSymmetricTensor


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, *(name for name in globals() if name.startswith("__"))])
