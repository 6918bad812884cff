"""Why there are no matches."""

from .._core.inference.hypothesis import DECISIVE, Hypothesis

NO_FIT = (
    "No transformation fits clearly better than chance and than its alternatives; if the sets are related, initial, "
    "known or a more rigid deformation may help."
)
TOO_STIFF = 'Only a more flexible transformation fits; pass deformation="smooth".'
TOO_FEW = "A set has fewer than three different points."
NO_KIND = "The sets have fewer than three points with a label in common; check the labels."
TIED = "Several matchings fit equally well, as in a grid; max_rotation, initial, max_shift or known can choose one."
DOUBTFUL = "The sets align, but no partner is likely enough; lower min_confidence to see the best guesses."
MIRRORED = "Only a mirror image fits; pass allow_reflection=True if one set is mirrored or has two axes swapped."
SCALED = 'Only a change of scale fits; pass deformation="similarity" if the sets have different units.'
TURNED = 'Only a rotated copy fits; pass deformation="rigid" if the sets may be rotated.'
TURNED_FURTHER = "Only a larger rotation fits; raise max_rotation."
SHIFTED = "The only fit moves points further than max_shift allows; raise it, or correct initial."
NOT_AS_KNOWN = "No transformation that fits the data holds all the known pairs; check known."


def of(best: Hypothesis, related: float, probability: float) -> str:
    """The reason to give if no match is likely enough.

    ``related`` is the probability that the sets are related, and ``probability`` that the best answer is right too.
    """
    if probability > 0.5:
        return DOUBTFUL
    is_tied = related > 0.5 and best.is_precise and best.log_bayes_factor > DECISIVE / 3
    return TIED if is_tied else NO_FIT
