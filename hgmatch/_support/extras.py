"""Say which extra a feature needs, and how to install it."""

from importlib import import_module

_PACKAGES = {  # extra: its module, and the name that people know
    "plot": ("matplotlib", "Matplotlib"),
    "images": ("skimage", "scikit-image"),
    "opencv": ("cv2", "OpenCV"),
    "colmap": ("pycolmap", "pycolmap"),
    "dask": ("distributed", "Dask"),
    "astro": ("astropy", "Astropy"),
    "excel": ("openpyxl", "openpyxl"),
}


def require(purpose: str, *extras: str) -> None:
    """Raise one ``ImportError`` that names all of the extras that are missing."""
    missing = [extra for extra in extras if not _can_import(_PACKAGES[extra][0])]
    if missing:
        packages = " and ".join(_PACKAGES[extra][1] for extra in missing)
        command = f'pip install ".[{",".join(missing)}]"'
        raise ImportError(f"{purpose} needs {packages}. In hgmatch's source folder, run: {command}")


def _can_import(module: str) -> bool:
    try:
        import_module(module)
    except ImportError:
        return False
    return True
