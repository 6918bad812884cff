"""Cython kernels. They check no bounds: callers validate first."""

from importlib.util import find_spec

if find_spec("hgmatch._core.tensor.products") is None:
    raise ImportError(
        "This is hgmatch's source folder, whose kernels are not compiled. Install the package with `pip install .` "
        "and start Python in another folder (or with `python -P`), so that the installed copy is imported."
    )
