"""Each layer through each transform and each float type, against finite differences.

A layer is a function of one vector, which holds all its inputs, and a transform makes another such
function. The oracle has the same transforms, as loops and central differences in float64.
"""

import functools
import itertools
from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.autograd import forward_ad

import matscale.jax
import matscale.torch
from matscale import Between, Soft, ot

# Every number is exact in bfloat16, also once it is shifted.
VALUES = np.array([3, 14, 7, 1, 12, 5, 10, 15, 8, 2, 19, 6]) / 16
POINT = np.array([*VALUES, 0.25, 0.125, 0.625, 0.375, 0.125, 0.25, 0.25, 0.5, 0.75])
SHIFT = np.r_[np.array([1, 0, 2, 1, 0, 2, 0, 1, 1, 0, 2, 2]) / 16, np.zeros(7), 0.125, 0]
DIRECTION = (np.arange(len(POINT)) * 5 % 7 - 3) / 4
# The error that is allowed, as a share of the largest expected number or of 1.
TYPES = {"float64": 1e-6, "float32": 2e-4, "float16": 3e-3, "bfloat16": 3e-2}

# The logits, costs or points; both weights; `reg`; a strength or a mass; the tolerance.
Parts = namedtuple("Parts", "M a b reg s tol")
LAYERS = {
    "sinkhorn": lambda m, p: m.sinkhorn(p.M, p.a, p.b, tol=p.tol),
    "log sinkhorn": lambda m, p: m.sinkhorn(
        p.M, Soft(p.a, p.s), log_output=True, tol=p.tol
    ),
    "rounds": lambda m, p: m.sinkhorn(p.M, p.a, p.b, 2),
    "log rounds": lambda m, p: m.sinkhorn(p.M, None, p.b, 2, log_output=True),
    "transport": lambda m, p: m.transport(p.M, p.a, p.b, reg=p.reg, relative=True, tol=p.tol),
    "log transport": lambda m, p: m.transport(
        p.M, Soft(p.a, p.s), Between(p.b / 2, p.b), reg=p.reg, log_output=True, tol=p.tol
    ),
    "partial": lambda m, p: m.transport(p.M, p.a, p.b, reg=p.reg, mass=p.s, tol=p.tol),
    "divergence": lambda m, p: m.divergence(
        p.M.T[:3, :2], p.M.T[:, 1:], Soft(p.a, p.s), Soft(p.b, p.s), reg=p.reg, relative=True, tol=p.tol
    ),
    "ot.sinkhorn2": lambda _, p: ot.sinkhorn2(p.a, p.b, p.M, p.reg, stopThr=1e-13),
    "ot.sinkhorn, 2 iterations": lambda _, p: ot.sinkhorn(
        p.a, p.b, p.M, p.reg, numItermax=2, warn=False
    ),
    "ot.solve": lambda _, p: ot.solve(p.M, p.a, p.b, p.reg, unbalanced=p.s, tol=1e-12).plan,
}  # fmt: skip


def layer(name, module, dtype):
    call, tol = LAYERS[name], 1e-12 if dtype == "float64" else None

    def function(x):
        parts = Parts(x[:12].reshape(3, 4), x[12:15], x[15:19], x[19], x[20], tol)
        return call(module, parts).reshape(-1)

    return function


def weights(length):
    """Those of a loss."""
    return (np.arange(length) * 3 % 5 - 1.5) / 2


def transforms(array, stack, grad, jvp, jacrev, jacfwd, vmap):
    def loss(f):
        return lambda x: ((y := f(x)) * array(weights(len(y)))).sum()

    return {
        "grad": lambda f: grad(loss(f)),
        "jvp": lambda f: lambda x: jvp(f, (x,), (array(DIRECTION),))[1],
        "jacrev": lambda f: lambda x: jacrev(f)(x).reshape(-1),
        "jacfwd": lambda f: lambda x: jacfwd(f)(x).reshape(-1),
        "vmap": lambda f: lambda x: vmap(f)(stack([x, x + array(SHIFT)])).reshape(-1),
    }


def differences(f):
    steps = 2.0**-17 * np.eye(len(POINT))
    return lambda x: np.stack([(f(x + h) - f(x - h)) / (2 * h.sum()) for h in steps], -1)


ORACLE = transforms(
    np.asarray,
    np.stack,
    grad=differences,
    jvp=lambda f, x, along: (None, differences(f)(x[0]) @ along[0]),
    jacrev=differences,
    jacfwd=differences,
    vmap=lambda f: lambda stack: np.stack([f(x) for x in stack]),
)
CHAINS = [(), *((name,) for name in ORACLE), *itertools.product(ORACLE, repeat=2)]
FIRST_ORDER = [chain for chain in CHAINS if len(chain) - chain.count("vmap") < 2]


def chained(table, chain, function):
    return functools.reduce(lambda f, name: table[name](f), chain, function)


@functools.cache
def value(name, *point):
    return layer(name, matscale.torch, "float64")(torch.tensor(point)).numpy()


def check(found, name, chain, dtype):
    assert str(found.dtype).endswith(dtype), chain
    expected = chained(ORACLE, chain, lambda x: value(name, *x))(POINT)
    size = abs(expected).max()
    assert size > 0.05, "a zero would pass"
    found = found.detach().double() if isinstance(found, torch.Tensor) else found
    allowed = TYPES[dtype] * max(size, 1)
    assert_allclose(np.asarray(found, float), expected, rtol=0, atol=allowed, err_msg=str(chain))


def in_torch(dtype):
    array = functools.partial(torch.tensor, dtype=getattr(torch, dtype))
    f = torch.func
    return array, transforms(array, torch.stack, f.grad, f.jvp, f.jacrev, f.jacfwd, f.vmap)


def in_jax(dtype):
    array = functools.partial(jnp.asarray, dtype=dtype)
    return array, transforms(array, jnp.stack, jax.grad, jax.jvp, jax.jacrev, jax.jacfwd, jax.vmap)


def each_layer_and_type(test):
    return pytest.mark.parametrize("dtype", TYPES)(pytest.mark.parametrize("name", LAYERS)(test))


@each_layer_and_type
def test_each_transform_of_torch_and_each_pair_is_right(name, dtype):
    (array, table), function = in_torch(dtype), layer(name, matscale.torch, dtype)
    for chain in FIRST_ORDER:
        check(chained(table, chain, function)(array(POINT)), name, chain, dtype)


@each_layer_and_type
def test_each_transform_of_jax_and_each_pair_is_right_under_jit(name, dtype):
    (array, table), function = in_jax(dtype), jax.jit(layer(name, matscale.jax, dtype))
    # The transforms meet the types in the single ones; the pairs are slow to compile.
    chains = FIRST_ORDER if dtype == "float32" else CHAINS[:6]
    found = jax.jit(lambda x: [chained(table, chain, function)(x) for chain in chains])(
        array(POINT)
    )
    for each, chain in zip(found, chains, strict=True):
        check(each, name, chain, dtype)


@pytest.mark.parametrize("name", LAYERS)
def test_eager_jax_is_right(name):
    (array, table), function = in_jax("float64"), layer(name, matscale.jax, "float64")
    for chain in CHAINS[:3]:
        check(chained(table, chain, function)(array(POINT)), name, chain, "float64")


@pytest.mark.parametrize("name", LAYERS)
def test_each_pair_of_derivatives_is_refused(name):
    traced = jax.jit(layer(name, matscale.jax, "float32"))
    for chain in (chain for chain in CHAINS if chain not in FIRST_ORDER):
        array, table = in_torch("float32")
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            chained(table, chain, layer(name, matscale.torch, "float32"))(array(POINT))
        array, table = in_jax("float32")
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            jax.eval_shape(chained(table, chain, traced), array(POINT))


def check_autograd(function, name, dtype):
    x = in_torch(dtype)[0](POINT, requires_grad=True)
    y = function(x)
    check(y, name, (), dtype)
    check(*torch.autograd.grad(y, x, y.new_tensor(weights(len(y)))), name, ("grad",), dtype)


class Model(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


@each_layer_and_type
def test_autograd_is_right_when_eager_compiled_or_exported(name, dtype):
    (array, table), function = in_torch(dtype), layer(name, matscale.torch, dtype)
    torch.compiler.reset()
    check_autograd(torch.compile(function, backend="aot_eager", fullgraph=True), name, dtype)
    for each in function, torch.export.export(Model(function), (array(POINT),)).module():
        check_autograd(each, name, dtype)
        check(table["jvp"](each)(array(POINT)), name, ("jvp",), dtype)
        with forward_ad.dual_level():
            dual = each(forward_ad.make_dual(array(POINT), array(DIRECTION)))
            check(forward_ad.unpack_dual(dual).tangent, name, ("jvp",), dtype)
    with torch.inference_mode():
        check(function(array(POINT)), name, (), dtype)


@pytest.mark.parametrize(
    ("name", "chain"), list(zip(LAYERS, itertools.cycle([*CHAINS[1:6], ("grad", "vmap")])))
)
def test_a_transform_is_right_inside_compile(name, chain):
    array, table = in_torch("float32")
    function = chained(table, chain, layer(name, matscale.torch, "float32"))
    torch.compiler.reset()
    found = torch.compile(function, backend="aot_eager", fullgraph=True)(array(POINT))
    check(found, name, chain, "float32")
