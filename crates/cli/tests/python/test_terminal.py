"""Runs the binary in $MATSCALE on a pseudo-terminal."""

import os
import pty
import select
import signal
import subprocess
from contextlib import contextmanager

# RAS crawls on this matrix, whose scaling exists only in the limit.
ENDLESS = (
    "examples/data/links.mtx --method ras --no-presolve --tol 1e-15 --max-passes 1e15"
)


@contextmanager
def on_terminal(arguments, **variables):
    screen, line = pty.openpty()
    command = [os.environ["MATSCALE"], "scale", *arguments.split()]
    # Only a handled signal is sure to be at its default in the child; an ignored one stays so.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(
        command, stdout=line, stderr=line, env={"TERM": "xterm", **variables}
    )
    try:
        yield child, screen
    finally:
        child.kill()
        child.wait()
        os.close(screen)
        os.close(line)


def read_until(screen, text):
    shown = b""
    while text not in shown:
        assert select.select([screen], [], [], 60)[0], shown
        shown += os.read(screen, 4096)
    return shown


def test_long_solve_shows_a_bar_and_ctrl_c_leaves_no_file(tmp_path):
    with on_terminal(f"{ENDLESS} -o {tmp_path}/o.csv --factors {tmp_path}/f.csv") as (
        child,
        screen,
    ):
        assert b"Solving [" in read_until(screen, b"passes, error")
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == -signal.SIGINT
    assert not list(tmp_path.iterdir())


def test_terminal_has_colour_unless_no_color_is_set():
    for variables in ({}, {"NO_COLOR": "1"}):
        with on_terminal("examples/data/trips.csv", **variables) as (_, screen):
            assert (b"\x1b[" in read_until(screen, b"tolerance")) == (not variables)
