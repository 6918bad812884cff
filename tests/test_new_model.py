"""A model of motion is one file in ``hgmatch/_models``."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import hgmatch

QUADRATIC = '''
"""A polynomial of the second degree, as astronomers fit to a plate."""

import numpy as np

from .model import Model


def terms(points):
    x, y = points.T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])


class Quadratic:
    matrix = None

    def __init__(self, matches):
        self.forth = np.linalg.lstsq(terms(matches.points), matches.partners, rcond=None)[0]
        self.back = np.linalg.lstsq(terms(matches.partners), matches.points, rcond=None)[0]

    def __call__(self, points):
        return terms(points) @ self.forth

    def undo(self, images):
        return terms(images) @ self.back


MODEL = Model(fit=Quadratic, min_matches=lambda d: 6, stretches=True, deforms=True, own_parameters=8, dimensions=2)
'''

PROGRAM = """
import numpy as np, hgmatch

rng = np.random.default_rng(0)
source, elsewhere = rng.random((2, 400, 2))
move = lambda points: 3 * (points + 0.15 * points[:, ::-1] ** 2) @ [[0, 1], [-1, 0]]
found = hgmatch.match(source, rng.normal(move(source), 1e-4), deformation="quadratic")
assert (found.indices == np.arange(400)).all()
assert np.allclose(found.warp(5 * elsewhere), move(5 * elsewhere), atol=0.02)  # only a quadratic extrapolates so far
"""


def test_one_new_file_adds_a_value_of_deformation(tmp_path):
    package = shutil.copytree(Path(hgmatch.__file__).parent, tmp_path / "hgmatch")
    (package / "_models" / "quadratic.py").write_text(QUADRATIC)
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
