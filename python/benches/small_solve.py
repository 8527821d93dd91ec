"""Time a 10x10 solve, call included, against one NumPy matrix-vector product of that size."""

import statistics
import timeit

import numpy as np

import matscale

CALLS, ROUNDS = 200, 200


def main() -> None:
    rng = np.random.default_rng(0)
    names = {"scale": matscale.scale, "a": rng.uniform(size=(10, 10)), "x": np.ones(10)}
    statements = ["a @ x", "scale(a)", "scale(a, x, x)", "scale(a).matrix()"]
    timers = [timeit.Timer(statement, globals=names) for statement in statements]
    rounds = [[timer.timeit(CALLS) / CALLS for timer in timers] for _ in range(ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print(matscale.scale(names["a"]))
    for statement, median in zip(statements, medians, strict=True):
        print(f"{statement:18} {median * 1e6:6.2f} µs {median / medians[0]:5.1f} products")


if __name__ == "__main__":
    main()
