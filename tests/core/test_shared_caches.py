"""One thread's long work must not hold up another that needs something else."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from halobpm import Run, analyze
from halobpm.common.caching import RecentValues, cached_property
from halobpm.results.bins import Inspection


def both_at_once(first, second):
    """Each is given a function that returns only once the other has called it too."""
    meet = threading.Barrier(2, timeout=20).wait
    with ThreadPoolExecutor(2) as pool:
        return sorted(each.result() for each in [pool.submit(first, meet), pool.submit(second, meet)])


def test_two_values_are_made_at_once_and_each_only_once():
    values = RecentValues()
    assert both_at_once(lambda meet: values.get("a", meet), lambda meet: values.get("b", meet)) == [0, 1]
    assert values.get("a", lambda: "again") in (0, 1)


def test_two_objects_work_out_the_same_property_at_once():
    class Slow:
        def __init__(self, work):
            self.work = work

        @cached_property
        def value(self):
            return self.work()

    assert both_at_once(*[lambda meet: Slow(meet).value] * 2) == [0, 1]


def test_the_inspector_draws_the_weightiest_of_many_scans_and_counts_them_all():
    sensitivity = np.where(np.arange(300) % 50 == 7, 1, 0.01)
    seen = Inspection(analyze(Run(np.full(300, 1e9), np.ones(300), sensitivity, np.arange(300))), 1e9)
    assert [scan.scan for scan in seen.scans_nearby()] == ["7", "57", "107", "157", "207", "257"]
    assert len(seen.measurements) == 300
