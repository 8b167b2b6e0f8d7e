"""What the commands write while they work."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr

from validation.cli.output import progress


class SlowTerminal(io.StringIO):
    def write(self, text):
        time.sleep(0.001)  # lets the other threads run, as a real write does
        return super().write(text)


def test_steps_that_threads_announce_at_once_each_keep_their_line():
    steps = [f"Step {index}" for index in range(20)]
    with redirect_stderr(SlowTerminal()) as terminal, ThreadPoolExecutor(4) as threads:
        list(threads.map(progress, steps))
    assert sorted(terminal.getvalue().splitlines()) == sorted(steps)
