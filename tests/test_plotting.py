import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hgmatch
from hgmatch._inputs.sky import Plane, arcs
from hgmatch._warp import fit_warp
from hgmatch.plotting import plot_matches, plot_overlay, plot_trace

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
plt = pytest.importorskip("matplotlib.pyplot")

SOURCE = np.random.default_rng(0).random((6, 2))
TARGET = 10 * SOURCE[::-1] + 3
TRUTH = np.arange(6)[::-1]
INDICES = np.array([5, 4, -1, 1, 2, 0])  # one missed and two wrong
CONFIDENCE = np.linspace(0.5, 1, 6)
MATCHED = INDICES >= 0


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def matching(warp=None):
    return hgmatch.Matching(INDICES.copy(), CONFIDENCE.copy(), 0.5, 1.0, 1, warp)


def lines(ax):
    return next(c for c in ax.collections if isinstance(c, matplotlib.collections.LineCollection))


def test_every_form_of_matches_draws_the_same_lines_on_the_given_axes():
    drawn = []
    for form in matching(), INDICES, matching().pairs:
        ax = plt.figure().add_subplot()
        assert plot_matches(SOURCE, TARGET, form, ax=ax) is ax
        drawn.append(np.array(lines(ax).get_segments()))
    assert len(plt.get_fignums()) == 3
    assert_array_equal(drawn, [drawn[0]] * 3)
    assert drawn[0][:, 0, 0].max() < drawn[0][:, 1, 0].min()
    assert_array_equal(np.isclose(drawn[0][:, 0, 1], drawn[0][:, 1, 1]), (INDICES == TRUTH)[MATCHED])


def test_colours_follow_confidence():
    ax = plot_matches(SOURCE, TARGET, matching(), cmap="plasma")
    assert_allclose(lines(ax).get_colors()[:, :3], plt.get_cmap("plasma")(CONFIDENCE[MATCHED])[:, :3])


def test_colours_and_key_follow_the_truth():
    ax = plot_matches(SOURCE, TARGET, matching(), truth=TRUTH)
    colours = lines(ax).get_colors()
    assert_array_equal((colours == colours[0]).all(axis=1), (INDICES == TRUTH)[MATCHED])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["3 correct", "2 wrong", "1 missed"]


def test_points_land_on_their_pixels_in_images_of_different_sizes():
    ax = plot_matches([[3, 4]], [[9.5, 4.5]], [0], images=(np.zeros((30, 40)), np.zeros((10, 20, 3))))
    left, right, bottom, top = ax.images[1].get_extent()
    assert_allclose(lines(ax).get_segments()[0], [[3, 4], [(left + right) / 2, (bottom + top) / 2]])
    assert left > 39.5
    assert ax.yaxis_inverted()


def test_many_matches_are_all_dots_and_a_few_spread_lines():
    points = np.random.default_rng(0).random((10_000, 2))
    points = points[np.argsort(points[:, 1])]
    ax = plot_matches(points, points, np.arange(10_000))
    ends = np.array(lines(ax).get_segments())
    assert len(ends) == 100
    assert np.histogram(ends[:, 0, 1], 5)[0].min() > 10
    assert max(len(c.get_offsets()) for c in ax.collections) == 20_000
    assert ax.get_title() == "10,000 matches, 100 joined by lines"


def test_overlay_joins_the_warped_source_to_its_partners():
    ax = plot_overlay(SOURCE, TARGET, matching(lambda points: 10 * points + 3))
    assert_allclose(lines(ax).get_segments(), np.stack([TARGET[TRUTH], TARGET[INDICES]], axis=1)[MATCHED])


@pytest.mark.parametrize("plot", [plot_matches, plot_overlay])
@pytest.mark.parametrize("scale", [(1, 1), (0, 0), (1, 1, 1), (1, 1, 0), (0, 0, 0)])
def test_flat_solid_and_unmatched_sets_render(plot, scale):
    points = np.random.default_rng(0).random((6, len(scale))) * scale
    indices = INDICES.copy() if all(scale) else np.full(6, -1)
    ax = plot(points, points, hgmatch.Matching(indices, CONFIDENCE.copy(), 0.0, 0.0, 1, np.copy))
    ax.figure.set_dpi(30)
    ax.figure.canvas.draw()
    assert (ax.name == "3d") == (len(scale) == 3)


def test_trace():
    steps = []
    hgmatch.solve(hgmatch.affinity_tensor(SOURCE, TARGET), callback=steps.append)
    objective, support = (ax.lines[0].get_ydata() for ax in plot_trace(steps).figure.axes)
    assert_array_equal(objective, [step.objective for step in steps])
    assert_array_equal(support, [step.x.nnz for step in steps])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": np.ones((6, 4))}, "source must have shape"),
        ({"target": TARGET * np.nan}, "target contains NaN"),
        ({"target": np.ones((6, 3))}, "different dimensions"),
        ({"matches": INDICES[1:]}, "matches must be"),
        ({"matches": INDICES / 1}, "matches must be"),
        ({"matches": [[0, 6]]}, "rows outside"),
        ({"matches": [[-1, 0]]}, "rows outside"),
        ({"confidence": CONFIDENCE + 1}, "confidence must hold"),
        ({"truth": TRUTH[1:]}, "truth"),
        ({"images": np.ones((5, 5))}, "images must be a pair"),
        ({"images": (np.ones(5), np.ones(5))}, "images must have shape"),
        ({"max_lines": -1}, "max_lines"),
    ],
)
def test_bad_input_is_named_before_a_figure_opens(change, message):
    with pytest.raises(ValueError, match=message):
        plot_matches(**{"source": SOURCE, "target": TARGET, "matches": INDICES} | change)
    assert not plt.get_fignums()


def test_other_bad_input():
    with pytest.raises(ValueError, match="has no transformation"):
        plot_overlay(SOURCE, TARGET, matching())
    with pytest.raises(ValueError, match="steps must be"):
        plot_trace([])
    with pytest.raises(ValueError, match="with projection='3d'"):
        plot_matches(np.eye(3), np.eye(3), [0, 1, 2], ax=plt.gca())


def test_missing_matplotlib_names_the_extra(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
            plot_matches(SOURCE, TARGET, INDICES)


def segments(ax):
    """The ends of the lines between partners, which are drawn last, in two or three dimensions."""
    drawn = [c for c in ax.collections if isinstance(c, matplotlib.collections.LineCollection)][-1]
    return np.array(drawn._segments3d if ax.name == "3d" else drawn.get_segments())


@pytest.mark.parametrize("plot", [plot_matches, plot_overlay])
def test_points_are_drawn_as_their_coordinates(plot):
    source, target = hgmatch.Points(SOURCE, labels=list("abcdef")), hgmatch.Points(TARGET, brightness=TRUTH)
    found = matching(lambda points: 10 * points + 3)
    assert_array_equal(segments(plot(source, target, found)), segments(plot(SOURCE, TARGET, found)))


def star_field(ra, dec):
    """Degrees to the east and north about a point of the sky, and the same stars on it."""
    xy = np.random.default_rng(1).uniform(-1, 1, (10, 2))
    xy = np.r_[xy, -xy]
    return xy, hgmatch.Points.on_sky(*Plane(ra, dec).lift(xy).T)


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


PLACES = pytest.mark.parametrize("place", [(120, 60), (0, 10), (0, 90), (200, -89.8)], ids=str)


@PLACES
def test_the_sky_keeps_its_shape_side_by_side(place):
    xy, stars = star_field(*place)
    drawn = distances(segments(plot_matches(xy, stars, np.arange(20)))[:, 1])
    assert_allclose(drawn / drawn.max(), distances(xy) / distances(xy).max(), atol=1e-9)


def test_east_is_left_and_north_is_up():
    stars = hgmatch.Points.on_sky([359.5, 0.5, 0], [0, 0, 1])
    west, east, north = segments(plot_matches(stars, stars, np.arange(3)))[:, 0]
    assert east[0] < north[0] < west[0]
    assert north[1] > east[1]


def test_two_catalogues_about_a_pole_are_turned_the_same_way():
    xy, _ = star_field(0, 90)
    first, second = (hgmatch.Points.on_sky(*Plane(0, 90).lift(np.r_[xy, [[x, 0]]]).T) for x in (-0.5, 0.5))
    ends = segments(plot_matches(first, second, np.r_[np.arange(20), -1]))
    assert_allclose(np.ptp(ends[:, 1] - ends[:, 0], axis=0), 0, atol=1e-9)


@PLACES
def test_an_overlay_on_the_sky_is_in_degrees_of_arc(place):
    xy, stars = star_field(*place)
    pixels = 500 * xy[:, ::-1] + 1000
    warp = fit_warp(pixels, stars.coordinates, "similarity", True, (None, place))
    ends = segments(plot_overlay(pixels, stars, np.roll(np.arange(20), 1), warp=warp))
    apart = arcs(stars.coordinates, np.roll(stars.coordinates, 1, axis=0))
    assert_allclose(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), apart, rtol=1e-3)
    back = plot_overlay(stars, pixels, np.arange(20), warp=warp.inverse, image=np.zeros((9, 9)))
    assert_allclose(segments(back)[:, 0], pixels)


def test_the_sky_has_no_pixels_for_an_image():
    xy, stars = star_field(0, 0)
    with pytest.raises(ValueError, match=r"^images can only .* on the sky"):
        plot_matches(stars, xy, np.arange(20), images=np.zeros((2, 5, 5)))
    with pytest.raises(ValueError, match=r"^image can only .* on the sky"):
        plot_overlay(xy, stars, np.arange(20), warp=np.copy, image=np.zeros((5, 5)))


def torn(d):
    """Two pieces that move apart. Each has a point without a partner, and row 1 is matched outside every part."""
    piece = np.repeat([0, 1], [12, 8])
    source = np.random.default_rng(2).random((20, d)) + 3 * piece[:, None]
    target = source + np.where(piece, 5, -5)[:, None]
    indices, parts = np.arange(20), piece.copy()
    indices[[0, 19]] = parts[[0, 1, 19]] = -1
    warps = tuple(fit_warp(source[parts == part], target[parts == part], "rigid", False) for part in (0, 1))
    return source, target, hgmatch.Matching(indices, np.ones(20), 1.0, 1.0, 1, warps[0], parts, warps)


@pytest.mark.parametrize("d", [2, 3])
def test_the_overlay_moves_each_point_by_its_own_parts_warp(d):
    source, target, found = torn(d)
    ax = plot_overlay(source, target, found)
    assert_allclose(segments(ax)[:, 0], target[1:19])
    assert_allclose(ax.collections[-1].get_offsets(), target[[0, 19], :2])
    assert_allclose(segments(plot_overlay(source, target, found, warp=np.copy))[:, 0], source[1:19])


@pytest.mark.parametrize("plot", [plot_matches, plot_overlay])
@pytest.mark.parametrize("d", [2, 3])
def test_parts_have_their_own_colours(plot, d):
    ax = plot(*torn(d))
    drawn = [c for c in ax.collections if isinstance(c, matplotlib.collections.LineCollection)][-1]
    assert sorted(np.unique(drawn.get_colors(), axis=0, return_counts=True)[1]) == [1, 7, 10]
    assert [text.get_text() for text in ax.get_legend().get_texts()][-3:] == [
        "part 0 (10)",
        "part 1 (7)",
        "in no part (1)",
    ]
    ax.figure.set_dpi(30)
    ax.figure.canvas.draw()


def test_confidence_can_still_colour_several_parts():
    source, target, found = torn(2)
    ax = plot_matches(source, target, found, confidence=found.confidence)
    assert len(np.unique(lines(ax).get_colors(), axis=0)) == 1
    assert ax.get_title() == "18 matches in 2 parts"
