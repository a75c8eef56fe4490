import signal
import threading

import pytest

import stochvax as sv
from tests.support import ENGINES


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
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sv.simulate(model, times=[1e10], engine=engine, replicates=4, threads=2)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
