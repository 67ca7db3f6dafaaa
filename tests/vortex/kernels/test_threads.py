import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from da_plugins.vortex import Pressure, Velocity, VortexModel
from da_plugins.vortex.kernels import threads
from tests.vortex import plain


def everything():
    flow, ensemble, sensors = plain.scene("wall", members=37)
    outputs = [VortexModel(flow, 0.1, 0.1).forecast(ensemble, 0, 0.25, np.random.default_rng(0))]
    for operator in Pressure(flow, sensors), Velocity(flow, sensors):
        outputs += [operator.observe(ensemble, 0), operator.jacobian(ensemble, 0)]
    varied = Pressure(flow, sensors).with_member_values({"flow.freestream[0]": np.arange(37.0)})
    outputs.append(varied.observe(ensemble, 0))
    return np.concatenate([output.ravel() for output in outputs])


@pytest.fixture
def always_worthwhile(monkeypatch):
    monkeypatch.setattr(threads, "_PAIRS_PER_THREAD", 1)


@pytest.mark.parametrize("count", [2, 3, 16])
def test_any_number_of_threads_gives_the_same_bits(count, monkeypatch, always_worthwhile):
    monkeypatch.setattr(threads, "thread_limit", lambda: 1)
    expected = everything()
    monkeypatch.setattr(threads, "thread_limit", lambda: count)
    assert np.array_equal(everything(), expected)


@pytest.mark.parametrize(("pairs", "used"), [(10, 1), (10**9, 2)])
def test_threads_start_only_for_much_work(pairs, used, monkeypatch):
    monkeypatch.setattr(threads, "thread_limit", lambda: 2)
    rows = np.zeros((16, 1))
    threads.over_members(
        lambda _, out, __: out.fill(threading.get_ident()), pairs, rows, rows, rows
    )
    assert len(np.unique(rows)) == used


def test_each_way_to_ask_for_one_thread_is_obeyed(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(1):
        assert threads.thread_limit() == 1
    with threadpool_limits(2):
        assert threads.thread_limit() == 2
        monkeypatch.setenv("OMP_NUM_THREADS", "1")
        assert threads.thread_limit() == 1
