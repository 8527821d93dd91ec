"""Times contenders on the same work.

Each runs in a forked process of its own, which shares the input and is frozen between its turns, so
that no idle thread pool spins beside another's run and a slow one can be killed.
"""

import ctypes
import math
import multiprocessing
import os
import signal
import statistics
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

# A peer is not waited for past this many times our time.
PATIENCE = 100
# Nor past this many times that of a peer that has finished.
LEAD = 2
# Seconds that a turn may take beyond the timed work, for copies.
GRACE = 2.0
# A turn repeats work that is shorter than this many seconds, and takes the median.
SHORTEST_TURN = 0.05

# Set by the one runner that is awake while it checks an answer. No time limit cuts a check short.
_judging = multiprocessing.RawValue(ctypes.c_bool)

# Does the work under one setting. Returns its seconds, and the largest relative miss of its answer.
Work = Callable[[float], tuple[float, float]]


@dataclass
class Contender:
    """A way to do the work. Its settings go from loose to tight; the first that is right counts."""

    name: str
    work: Work
    settings: Sequence[float] = (0,)


@dataclass
class Result:
    """A contender's times, or why it has none."""

    name: str
    seconds: list[float] = field(default_factory=list)
    failure: str = ""

    @property
    def median(self) -> float:
        """The median time; infinite for a failure."""
        return statistics.median(self.seconds) if self.seconds else float("inf")


def timed(solve: Callable[[float], Any], judge: Callable[[Any], float]) -> Work:
    """Work that times `solve`, and judges what it returns."""

    def work(setting: float) -> tuple[float, float]:
        start = time.perf_counter()
        answer = solve(setting)
        seconds, _judging.value = time.perf_counter() - start, True
        miss, _judging.value = judge(answer), False
        return seconds, miss

    return work


class Runner:
    """A process that calls `job` with each setting that it is sent."""

    def __init__(self, job: Callable[[float], Any]) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=self._serve, args=(job, theirs))
        self._process.start()
        theirs.close()

    @staticmethod
    def _serve(job: Callable[[float], Any], pipe: Connection) -> None:
        warnings.simplefilter("ignore")
        while True:
            pipe.send(job(pipe.recv()))

    def call(self, setting: float, limit: float | None = None) -> Any:
        """What the job returns, or None if its solve takes more than `limit` seconds."""
        pid = self._process.pid
        assert pid is not None
        _judging.value = False
        os.kill(pid, signal.SIGCONT)
        self._pipe.send(setting)
        is_done = self._pipe.poll(limit) or _judging.value
        answer = self._pipe.recv() if is_done else None
        os.kill(pid, signal.SIGSTOP)
        return answer

    def close(self) -> None:
        """Ends the process."""
        self._process.kill()
        self._process.join()


def _turns(work: Work) -> Work:
    def turn(setting: float) -> tuple[float, float]:
        end = time.perf_counter() + SHORTEST_TURN
        runs = [work(setting)]
        while time.perf_counter() < end:
            runs.append(work(setting))
        return statistics.median(run[0] for run in runs), runs[-1][1]

    return turn


def _qualify(
    runner: Runner, contender: Contender, tolerance: float, limit: float | None
) -> tuple[float, float] | str:
    """The loosest setting that gives a right answer, with its seconds; or else what went wrong."""
    miss = float("nan")
    for setting in contender.settings:
        try:
            answer = runner.call(setting, limit and limit + GRACE)
        except EOFError:
            return "raises an error"
        if answer is None:
            return "unfinished"
        seconds, miss = answer
        if miss <= tolerance:
            return "unfinished" if limit and seconds > limit else (setting, seconds)
    return "returns NaN" if math.isnan(miss) else f"misses by {miss:.0e}"


def race(
    ours: Contender,
    peers: Sequence[Contender],
    tolerance: float,
    rounds: int,
    *,
    every: bool = False,
    patience: float = PATIENCE,
) -> list[Result]:
    """Interleaves `rounds` turns of each, ours first; with none, the first right run counts. Unless
    `every` is set, a peer that is far behind an earlier one is dropped."""
    results: list[Result] = []
    field_: list[tuple[Runner, float, Result]] = []
    runners: list[Runner] = []
    limit, outrun = None, False
    try:
        for contender in [ours, *peers]:
            runners.append(Runner(_turns(contender.work)))
            results.append(Result(contender.name))
            found = _qualify(runners[-1], contender, tolerance, limit)
            if isinstance(found, str):
                if contender is ours:
                    raise RuntimeError(f"{ours.name} {found}")
                results[-1].failure = (
                    "slower" if outrun and found == "unfinished" else found
                )
                runners[-1].close()
                continue
            field_.append((runners[-1], found[0], results[-1]))
            if not rounds:
                results[-1].seconds.append(found[1])
                runners[-1].close()
            if limit is None:
                own = runners[-1].call(found[0])[0] if rounds else found[1]
                limit = patience * own
            elif not every and LEAD * found[1] < limit:
                limit, outrun = LEAD * found[1], True
        for _ in range(rounds):
            for runner, setting, result in field_:
                seconds, miss = runner.call(setting)
                if not miss <= tolerance:
                    raise RuntimeError(
                        f"{result.name} misses by {miss:.0e} on a repeat"
                    )
                result.seconds.append(seconds)
    finally:
        for runner in runners:
            runner.close()
    return results


def curve(
    contender: Contender, settings: Sequence[float], limit: float
) -> list[tuple[float, float]]:
    """The seconds and the miss under each setting, until one takes more than `limit` seconds."""
    runner, points = Runner(_turns(contender.work)), []
    try:
        for setting in [settings[0], *settings]:
            point = runner.call(setting, limit + GRACE)
            if point is None:
                break
            points.append(point)
    finally:
        runner.close()
    return points[1:]
