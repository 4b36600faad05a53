"""The same bits from threads, a process pool and a Dask cluster on loopback."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stochsim as ss
from stochsim.core import CHUNK
from stochsim.finance import GBM, Barrier, price


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def dask():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize("executor", ["pool", "dask"])
@pytest.mark.parametrize(
    "method", ["plain", "antithetic", "skip", "control", "importance", "conditional", "quasi"]
)
def test_prices_have_the_same_bits(executor, method, request):
    option = Barrier("put", "up-and-in", strike=5, barrier=6, maturity=2, steps=20)
    results = {
        price(option, GBM(spot=5, rate=0, vol=0.3), 100_001, method=method, rng=0, workers=workers)
        for workers in (1, 2, None, request.getfixturevalue(executor))
    }
    assert len(results) == 1


def test_a_large_array_is_not_sent_with_every_chunk(pool, monkeypatch):
    data, sends, submit = np.arange(1e5), [], pool.submit

    def spy(work, code, digests, job, sent, ticket):
        sends.append(len(code) + sum(array.nbytes for array in sent.values()))
        return submit(work, code, digests, job, sent, ticket)

    def run(workers):
        return ss.monte_carlo(
            lambda rng, n: rng.choice(data, n), 200 * CHUNK, rng=0, workers=workers
        )

    monkeypatch.setattr(pool, "submit", spy)
    assert run(pool) == run(1)
    assert data.nbytes < sum(sends) < 20 * data.nbytes


def test_a_worker_that_dies_changes_nothing(dask, tmp_path):
    data, fuse = np.arange(1e4), str(tmp_path / "fuse")

    def sample(rng, n):
        try:
            os.remove(fuse)
        except FileNotFoundError:
            return rng.choice(data, n)
        os._exit(1)

    expected = ss.monte_carlo(sample, 20 * CHUNK, rng=0)
    (tmp_path / "fuse").touch()
    assert ss.monte_carlo(sample, 20 * CHUNK, rng=0, workers=dask) == expected
    assert not os.path.exists(fuse)
