import subprocess
import sys

import pytest

STOPPED_AS_IT_STARTS = """
import multiprocessing, os, signal
from shelfcast.background import fork_daemon

signal.signal(signal.SIGTERM, signal.default_int_handler)
os.register_at_fork(after_in_child=lambda: signal.raise_signal(signal.SIGTERM))
fork_daemon(os.write, 1, b"survived ")
for child in multiprocessing.active_children():
    child.join()
print(signal.pthread_sigmask(signal.SIG_BLOCK, []))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_a_daemon_that_is_stopped_as_it_starts_does_not_go_on():
    done = subprocess.run([sys.executable, "-c", STOPPED_AS_IT_STARTS], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")
