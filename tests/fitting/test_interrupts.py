import signal
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import polars  # noqa: F401  (its signal handler keeps Ctrl-C from ending a wait)
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.fitting import many
from tests.analysis.worlds import table


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="sends a POSIX signal")
def test_ctrl_c_stops_the_running_fit_and_starts_no_other(monkeypatch):
    sample, interrupted, ends = many.sample, threading.Event(), []

    def sample_under_ctrl_c(*arguments):
        threading.Timer(0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()
        interrupted.wait(30)
        try:
            ends.append(sample(*arguments))
        except CancelledError:
            ends.append("stopped")

    monkeypatch.setattr(many, "sample", sample_under_ctrl_c)
    model = spmlm.mlm("y ~ x + (1 | firm)", table())
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            spmlm.fit_many([model, model], executor=pool, progressbar=False)
        interrupted.set()
    assert ends == ["stopped"]
