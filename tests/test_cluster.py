"""Lists of pairs and grid searches on a Dask cluster of two worker processes."""

import os
import re
import socket
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from sklearn.model_selection import GridSearchCV

from common import similar_sets
from hgmatch import HypergraphMatcher
from hgmatch._support import progress as _progress

CASES = [similar_sets(12 + seed, seed, noise=0.01) for seed in range(8)]
PAIRS, TRUTHS = [case[:2] for case in CASES], [case.truth for case in CASES]


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client


def test_the_manuals_example_listens_on_loopback_only(monkeypatch):
    hosts, bind = [], socket.socket.bind

    def bind_to_loopback(self, address):
        hosts.append(address[0])
        assert address[0] == "127.0.0.1"
        bind(self, address)

    monkeypatch.setattr(socket.socket, "bind", bind_to_loopback)
    page = (Path(__file__).parents[1] / "doc" / "large-sets.md").read_text("utf-8")
    (example,) = (block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "distributed" in block)
    pairs = PAIRS[:1] * 2
    exec(example, {"np": np, "matcher": HypergraphMatcher().fit(pairs), "pairs": pairs, "results": TRUTHS[:1] * 2})
    assert set(hosts) == {"127.0.0.1"}


def on_cluster():
    return joblib.parallel_config(backend="dask")


def outcomes(matchings):
    return [(m.indices.tolist(), m.confidence.tolist(), m.score, m.n_iter) for m in matchings]


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_pairs_give_the_same_results_in_order(client, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", -1)
    before = tasks_done(client)
    with on_cluster():
        found = HypergraphMatcher(verbose=1).fit(PAIRS).match(PAIRS)
    assert tasks_done(client) > before
    assert "8/8 pairs" in capsys.readouterr().err
    assert outcomes(found) == outcomes(HypergraphMatcher().fit(PAIRS).match(PAIRS))


def test_a_grid_search_gives_the_same_scores(client):
    def scores():
        search = GridSearchCV(HypergraphMatcher(), {"s": [5, 50]}, cv=2, error_score="raise").fit(PAIRS)
        return search.cv_results_["mean_test_score"].tolist()

    expected, before = scores(), tasks_done(client)
    with on_cluster():
        assert scores() == expected
    assert tasks_done(client) > before


def test_a_bad_pair_is_named(client):
    pairs = [*PAIRS[:5], (PAIRS[0][0][:2], PAIRS[0][1])]
    with on_cluster(), pytest.raises(ValueError, match=r"^pair 5: source has 2 sample"):
        HypergraphMatcher().fit(PAIRS).predict(pairs)


def test_a_worker_that_dies_loses_nothing(client, tmp_path):
    grave = tmp_path / "died"

    class Mortal(HypergraphMatcher):
        def fit(self, X, y=None):
            if len(X) == 17 and not grave.exists():  # the target of the sixth pair
                grave.write_text(get_worker().address)
                os._exit(1)
            return super().fit(X)

    with on_cluster():
        found = Mortal().fit(PAIRS).match(PAIRS)
    assert grave.read_text() not in client.nthreads()
    assert outcomes(found) == outcomes(HypergraphMatcher().fit(PAIRS).match(PAIRS))
    client.wait_for_workers(2, timeout=120)  # for the tests that follow
