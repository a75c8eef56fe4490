import contextlib
import signal
import threading
import time

import pytest

import stochvax as sv
from stochvax.running.threads import interruptibly
from tests.support import ENGINES, press_ctrl_c_once_a_thread_works


@pytest.mark.parametrize("engine", ENGINES)
def test_ctrl_c_stops_a_run_that_would_take_days_and_leaves_no_thread(engine):
    model = sv.Model(
        states=["A", "B"],
        flows=[sv.Flow("there", "A", "B", rate="1 + sin(t)"), sv.Flow("back", "B", "A", rate=1)],
        events=[sv.Pulse("pause", "A", "A", fraction=0, every=1e6)],
        initial={"A": 100_000},
    )
    sv.simulate(model, times=[1], engine=engine)
    before = set(threading.enumerate())
    press_ctrl_c_once_a_thread_works()
    with pytest.raises(KeyboardInterrupt):
        sv.simulate(model, times=[1e10], engine=engine, replicates=4, threads=2)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_ctrl_c_that_python_drops_still_stops_the_run():
    presses = iter([signal.SIGINT])

    def work(halt):
        give_up = time.monotonic() + 30
        while not halt[0] and time.monotonic() < give_up:
            time.sleep(0.01)

    def share_done():
        with contextlib.suppress(KeyboardInterrupt, StopIteration):  # as a finaliser would
            signal.raise_signal(next(presses))
        return 0.0

    with pytest.raises(KeyboardInterrupt):
        interruptibly([work], "Working", share_done)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
