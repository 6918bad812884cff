import numpy as np
from scipy.special import expit
def probability_related(scene, ranking, null):
    best = ranking.hypotheses[0]
    x = (best.log_odds - null) / 1.5 + 5 * min(10 / len(best.points), 1) ** 3 + np.log(max(best.n_expected, 1) / len(best.points))
    return float(expit(x))
def match_probabilities(scene, best, links):
    return links.weights
def probability_preferred(p):
    return p.share**3/(p.share**3+(1-p.share)**3)
