"""Match propagation among putative matches, under local motions that may jump, as at the edge of an object.

`anchors` turns the solver's answer into seeds, `local_odds` rates every candidate by the anchors around it, `rating`
repeats that until it settles, `patches` discounts repeated structure, and `isolated` adds matches far from all others.
Lengths are in spacings of the keypoints, and equation numbers refer to doc/model-descriptors.md.
"""
