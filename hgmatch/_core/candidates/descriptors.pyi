from typing import Any

from numpy.typing import NDArray

def merge_products(
    products: NDArray[Any], half_squares: NDArray[Any], start: int, keys: NDArray[Any], nearest: NDArray[Any]
) -> None: ...
def nearest_bits(
    queries: NDArray[Any], words: NDArray[Any], distances: NDArray[Any], nearest: NDArray[Any]
) -> None: ...
def count_nearby_ends(
    neighbours: NDArray[Any], others: NDArray[Any], ends: NDArray[Any], squared_radii: NDArray[Any]
) -> NDArray[Any]: ...
def point_histograms(
    points: NDArray[Any], normals: NDArray[Any], start: int, neighbours: NDArray[Any], weights: NDArray[Any]
) -> NDArray[Any]: ...
def mean_of_neighbours(values: NDArray[Any], neighbours: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]: ...
