"""When a worker starts on an item, with threads that the test lets go on one by one."""

import queue
import time

import pytest

from stereo3d_ros.ros.node import worker as module
from stereo3d_ros.ros.node.worker import LatestOnlyWorker

PATIENCE = 30


class Stage:
    """Each item is reported in `begun`, and lasts until `finish` is called."""

    def __init__(self, then=None):
        self.begun, self._finished, self._then = queue.Queue(), queue.Queue(), then
        feeds = (then.worker, *then.worker.feeds) if then else ()
        self.worker = LatestOnlyWorker("stage", self._work, self.begun.put, feeds=feeds)

    def _work(self, item):
        self.begun.put(item)
        self._finished.get()
        if self._then:
            self._then.worker.offer(item)

    def finish(self):
        since = self.worker._busy_since
        self._finished.put(None)
        while self.worker._busy_since == since:
            time.sleep(0.001)

    def takes(self, item):
        return self.begun.get(timeout=PATIENCE) == item

    def holds_back(self):
        time.sleep(0.05)
        return self.begun.empty()


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            self.now += 1e-9
            return self.now

    monkeypatch.setattr(module, "time", clock := Clock())
    return clock


@pytest.fixture
def chain(clock):
    """Stages that have learned to take the given seconds."""
    stages = []

    def make(*seconds):
        for _ in seconds:
            stages.insert(0, Stage(*stages[:1]))
        stages[0].worker.offer("first")
        for stage, duration in zip(stages, seconds, strict=True):
            assert stage.takes("first")
            clock.now += duration
            stage.finish()
        return stages

    yield make
    for stage in stages:
        stage.worker.stop(0)
        stage._finished.put(None)


@pytest.mark.parametrize("seconds", [(2, 10), (1, 1, 10)], ids=["the next", "the one after"])
def test_the_newest_item_is_begun_just_in_time_for_the_slowest_stage(seconds, chain, clock):
    first, *_, slowest = chain(*seconds)
    slowest.worker.offer("running")
    assert slowest.takes("running")
    first.worker.offer("old")
    clock.now += 7.5
    assert first.holds_back() and first.worker.offer("new")
    clock.now += 1
    assert first.takes("new") and slowest.worker.busy_for > 0


def test_a_stage_that_ends_early_is_not_waited_for(chain):
    first, second = chain(2, 10)
    second.worker.offer("running")
    assert second.takes("running")
    first.worker.offer("next")
    assert first.holds_back()
    second.finish()
    assert first.takes("next")


def test_an_item_that_waits_for_a_late_stage_is_replaced_by_a_newer(chain, clock):
    first, second = chain(2, 10)
    second.worker.offer("running")
    assert second.takes("running")
    clock.now += 10
    second.worker.offer("waiting")
    first.worker.offer("newer")
    assert first.holds_back()
    clock.now += 5
    assert first.takes("newer")


def test_a_last_stage_that_hangs_keeps_getting_newer_items(chain, clock):
    first, _, last = chain(1, 1, 10)
    last.worker.offer("running")
    assert last.takes("running")
    last.worker.offer("waiting")
    first.worker.offer("newer")
    clock.now += 15
    assert first.holds_back()
    clock.now += 6
    assert first.takes("newer")


@pytest.mark.parametrize(("waited", "is_newer_coming"), [(0, True), (9, False), (9, True)])
def test_an_old_item_gives_way_only_to_one_that_is_coming(waited, is_newer_coming, chain, clock):
    (stage,) = chain(10)
    stage.worker._gives_way = lambda: is_newer_coming
    stage.worker.offer("running")
    assert stage.takes("running")
    stage.worker.offer("waiting")
    clock.now += waited
    stage.finish()
    assert stage.holds_back() if waited == 9 and is_newer_coming else stage.takes("waiting")


def test_a_worker_that_has_not_yet_returned_from_handing_over_has_nothing_newer(chain):
    first, second = chain(2, 10)
    first.worker.offer("only")
    assert first.takes("only")
    second.worker.offer("only")
    assert second.takes("only") and not first.worker.has_newer_than(second.worker)
    first.worker.offer("newer")
    assert first.worker.has_newer_than(second.worker)


def test_a_worker_has_something_newer_once_it_begins_after_handing_over(chain):
    first, second = chain(2, 10)
    assert not first.worker.has_newer_than(second.worker)
    first.worker.offer("newer")
    assert first.takes("newer") and first.worker.has_newer_than(second.worker)


def test_a_worker_that_takes_turns_waits_until_the_next_is_idle(chain, clock):
    first, second = chain(2, 10)
    first.worker._takes_turns = lambda: True
    second.worker.offer("running")
    assert second.takes("running")
    first.worker.offer("next")
    clock.now += 9
    assert first.holds_back()
    second.finish()
    assert first.takes("next")
