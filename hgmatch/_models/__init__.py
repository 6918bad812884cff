"""Transformation models: how the source may be related to the target.

Each file but ``model.py`` defines one ``MODEL``, and its name is the value of ``deformation`` that chooses it.
"""

from importlib import import_module
from pkgutil import iter_modules

from .model import Model

MODELS: dict[str, Model] = {
    found.name: import_module(f".{found.name}", __name__).MODEL
    for found in iter_modules(__path__)
    if found.name != "model"
}
