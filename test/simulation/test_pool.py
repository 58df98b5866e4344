import os

import pytest

from perception_ctrl.errors import InputError
from perception_ctrl.simulation import pool
from perception_ctrl.simulation.pool import on_all_cores


@pytest.mark.parametrize(("count", "jobs"), [(0, None), (17, 1), (101, 2)])
def test_every_case_is_done_once_and_in_order(count, jobs):
    assert list(on_all_cores(abs, range(0, -count, -1), jobs)) == list(range(count))


def test_only_the_case_that_kills_its_worker_is_lost():
    results = on_all_cores(lambda n: os._exit(1) if n == 3 else n, range(9), 2, died=str)
    assert list(results) == [0, 1, 2, "3", 4, 5, 6, 7, 8]


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pool, "_CONNECTING", 0.3)
    with pytest.raises(InputError, match=r"no Dask scheduler answers at tcp://127\.0\.0\.1:9"):
        list(on_all_cores(abs, [1], scheduler="tcp://127.0.0.1:9"))
