"""What a training loop meets: overflow, short floats, schedules, empty batches and compilers."""

import copy
import io
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import ot as pot
import pytest
import torch
from jax.sharding import Mesh, PartitionSpec
from numpy.testing import assert_allclose
from torch.autograd import gradcheck
from torch.testing import assert_close

import matscale
import matscale.jax
from matscale import Between, ConvergenceWarning, Soft, ot
from matscale.torch import divergence, sinkhorn, transport

RNG = np.random.default_rng(11)
COST, X, Y = (RNG.uniform(size=shape) for shape in [(6, 5), (6, 2), (5, 2)])
A, B = (RNG.dirichlet(np.full(n, 5)) for n in (6, 5))


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def test_forward_mode_at_zeros_is_an_eighth():
    along, expected = [[1.0, 0], [0, 0]], [[0.125, -0.125], [-0.125, 0.125]]
    assert_allclose(
        torch.func.jvp(sinkhorn, (torch.zeros(2, 2),), (torch.tensor(along),))[1], expected
    )
    assert_allclose(torch.func.jacfwd(sinkhorn)(torch.zeros(2, 2))[..., 0, 0], expected)
    found = jax.jvp(matscale.jax.sinkhorn, (jnp.zeros((2, 2)),), (jnp.array(along),))[1]
    assert_allclose(found, expected)


def test_a_divergence_maps_over_clouds_with_its_gradient():
    clouds = torch.tensor(np.stack([X, 2 * X]))
    one = torch.func.grad_and_value(lambda x: divergence(x, Y, reg=0.1))
    slopes, values = torch.func.vmap(one)(clouds)
    assert_allclose(values, [matscale.divergence(x, Y, reg=0.1) for x in clouds.numpy()])
    assert_close(slopes[1], one(clouds[1])[0])


def test_the_logarithm_of_an_entry_that_underflows_is_finite():
    logits = leaf([[0, 120], [120, 0]], torch.float32)
    loss = -sinkhorn(logits, rounds=3, log_output=True)[0, 0]
    assert loss.item() == pytest.approx(120)
    assert_allclose(*torch.autograd.grad(loss, logits), [[-1, 1], [0, 0]], atol=1e-6)
    of_jax = jax.value_and_grad(
        lambda x: -matscale.jax.sinkhorn(x, rounds=3, log_output=True)[0, 0]
    )
    value, slope = of_jax(jnp.array([[0, 120], [120, 0]], jnp.float32))
    assert_allclose(value, 120)
    assert_allclose(slope, [[-1, 1], [0, 0]], atol=1e-6)


@pytest.mark.parametrize("spread", [1, 100, 3000])
@pytest.mark.parametrize("shape", [(9, 4, 5), (300, 260)])
def test_the_logarithms_of_rounds_are_the_plain_loops_however_sharp(spread, shape):
    logits, along = (torch.tensor(RNG.normal(size=shape)) for _ in range(2))

    def loop(logs):
        for _ in range(4):
            logs = logs.log_softmax(-1).log_softmax(-2) + math.log(shape[-2] / shape[-1])
        return logs

    pair = (lambda x: sinkhorn(x, rounds=4, log_output=True)), loop
    assert_close(*(torch.func.jvp(f, (spread * logits,), (along,)) for f in pair))
    assert_close(*(torch.func.vjp(f, spread * logits)[1](along) for f in pair))


@pytest.mark.parametrize("gap", [4, 12])
def test_the_logarithms_of_a_near_permutation_have_their_closed_form(gap):
    logits = leaf([[0, gap], [gap, 0]])
    (slope,) = torch.autograd.grad(sinkhorn(logits, log_output=True)[0, 0], logits)
    half = 0.5 / (1 + math.exp(-gap))
    assert_allclose(slope, [[half, -half], [-half, half]], rtol=1e-3)


def test_the_logarithms_of_a_sharp_plan_have_derivatives_beside_masks_and_outliers():
    mask = torch.zeros(6, 5, dtype=torch.float64)
    mask[0, 0], mask[:, 4] = torch.inf, 3

    def logs(cost, reg):
        sides = Soft(A, 0.05), Soft(B, 0.05)
        found = transport(cost + mask, *sides, reg=reg, log_output=True, tol=1e-13)
        assert found[0, 0] == -torch.inf and found.ravel()[1:].min() < -200
        return found.ravel()[1:]

    assert gradcheck(
        logs, (leaf(COST), leaf(2e-3)), eps=1e-7, rtol=1e-4, atol=1e-3, check_forward_ad=True
    )
    plan = matscale.transport(COST, A, B, reg=5e-4)
    expected = (plan.potentials[0][:, None] + plan.potentials[1] - COST) / 5e-4
    assert expected.min() < -800
    assert_allclose(transport(COST, A, B, reg=5e-4, log_output=True), expected, atol=1e-6)


def test_totals_that_agree_to_their_types_rounding_are_equal():
    scores = (torch.tensor(RNG.normal(size=(40, n)), dtype=torch.bfloat16) for n in (6, 5))
    a, b = (each.softmax(-1) for each in scores)
    assert (a.double().sum(-1) - b.double().sum(-1)).abs().max() > 2e-3
    exact = [each.double() / each.double().sum(-1, keepdim=True) for each in (a, b)]
    x, y, cost = (torch.tensor(each, dtype=torch.float32) for each in (X, Y, COST))
    for loss in (
        lambda a, b: divergence(x, y, a, b, reg=0.1),
        lambda a, b: (transport(cost, a, b, reg=0.1) * cost).sum((-2, -1)),
        lambda a, b: sinkhorn(cost, a, b)[..., 0, 0],
        lambda a, b: torch.func.vmap(lambda a, b: ot.sinkhorn2(a, b, cost, 0.1))(a, b),
    ):
        assert_close(loss(a, b), loss(*exact), rtol=1e-2, atol=1e-4)


@pytest.mark.parametrize("array", [torch.tensor, jnp.array])
def test_pots_call_takes_bfloat16_costs(array):
    costs = array(COST, dtype=torch.bfloat16 if array is torch.tensor else jnp.bfloat16)
    plan, log = ot.sinkhorn([], [], costs, 0.1, log=True)
    assert plan.dtype == costs.dtype and isinstance(log["niter"], int)
    assert_allclose(plan.tolist(), pot.sinkhorn([], [], np.array(costs.tolist()), 0.1), rtol=1e-2)


@pytest.mark.parametrize("array", [torch.tensor, jnp.array])
def test_pots_options_mean_the_same_on_tensors(array, capsys):
    many = np.stack([B, B[::-1]], 1)
    start = RNG.normal(size=6), RNG.normal(size=5)
    calls = [
        lambda M: ot.sinkhorn2(A, B, M, 0.05, numItermax=1, warn=False),
        lambda M: ot.sinkhorn2(A, B, M, 0.05, numItermax=6, warn=False),
        lambda M: ot.sinkhorn2(A, B, M, 0.05, stopThr=1e-2),
        lambda M: ot.sinkhorn2(A, many, M, 0.05, numItermax=2, warn=False),
        lambda M: ot.sinkhorn(A, B, M, 0.05, "sinkhorn_stabilized", 1, warn=False, warmstart=start),
        lambda M: ot.sinkhorn(A, B, M, 0.05, "sinkhorn_stabilized", log=True)[1]["alpha"],
        lambda M: ot.sinkhorn(A, many, M, 0.05, log=True)[1]["v"],
        lambda M: ot.sinkhorn_unbalanced(A, B, M, 0.05, (1, 2), c=np.outer(B[0] + A, B)),
        lambda M: ot.sinkhorn_unbalanced(A, many, M, 0.05, 1, log=True)[1]["logu"],
        lambda M: ot.solve(M, A, B, 0.05, tol=1e-2).value,
        lambda M: ot.partial.entropic_partial_wasserstein(A, B / 2, M, 0.05),
    ]
    for call in calls:
        assert_allclose(call(array(COST)), call(COST), rtol=1e-9)
    assert calls[0](COST) == pytest.approx(pot.sinkhorn2(A, B, COST, 0.05, numItermax=1))
    with pytest.raises(ValueError, match="Unknown method"):
        ot.sinkhorn2(A, B, array(COST), 0.05, method="nonsense")
    with pytest.raises(ValueError, match="add up to"):
        ot.sinkhorn2(A, 2 * B, array(COST), 0.05)
    with pytest.warns(ConvergenceWarning, match="numItermax"):
        ot.sinkhorn2(A, B, array(COST), 0.05, numItermax=1, verbose=True)
    assert "pass_limit after" in capsys.readouterr().out
    for unbalanced in None, 1:
        with pytest.warns(ConvergenceWarning, match="numItermax"):
            result = ot.solve(array(COST), A, B, 0.01, unbalanced=unbalanced, max_iter=4)
        assert result.status == "pass_limit"


def test_float32_meets_pots_defaults_without_a_warning():
    x, y = (torch.tensor(RNG.uniform(size=(n, 2)), dtype=torch.float32) for n in (60, 47))
    for reg in 1, 1e-2, 1e-3:
        expected = ot.sinkhorn2([], [], ot.dist(x, y).double().numpy(), reg)
        assert ot.sinkhorn2([], [], ot.dist(x, y), reg, warn=True).item() == pytest.approx(
            expected, 1e-4
        )


def test_a_few_of_pots_iterations_are_differentiated_as_such_with_their_start():
    def plan(costs, reg, log_u):
        start = log_u, torch.zeros(5)
        return ot.sinkhorn(A, B, costs, reg, numItermax=2, warn=False, warmstart=start)

    assert gradcheck(plan, (leaf(COST), leaf(0.3), leaf(A)), check_forward_ad=True)


def test_reg_gets_its_gradient_also_beside_numpys_costs():
    def slope(loss):
        return (loss(0.1 + 1e-5) - loss(0.1 - 1e-5)) / 2e-5

    expected = slope(lambda reg: pot.sinkhorn2(A, B, COST, reg, stopThr=1e-13))
    for loss in (
        lambda reg: (transport(COST, A, B, reg=reg) * torch.tensor(COST)).sum(),
        lambda reg: ot.sinkhorn2(A, B, COST, reg),
        lambda reg: ot.solve(COST, A, B, reg).value_linear,
    ):
        reg = leaf(0.1)
        assert_allclose(*torch.autograd.grad(loss(reg), reg), expected, rtol=1e-6)
    traced = jax.jit(
        jax.grad(lambda reg: (matscale.jax.transport(COST, A, B, reg=reg) * COST).sum())
    )
    assert_allclose(traced(0.1), expected, rtol=1e-6)
    reg = leaf([0.1, 0.1])
    expected = slope(lambda reg: matscale.divergence(X, Y, reg=reg))
    assert_allclose(*torch.autograd.grad(divergence(X, Y, reg=reg).sum(), reg), expected, rtol=1e-5)


def test_the_layers_take_the_solvers_options_and_give_its_plans():
    for terms in (
        {"rows": A, "cols": 3 * B, "fit_totals": "cols", "relative": True},
        {"rows": A, "cols": 3 * B, "mass": 0.7},
        {"rows": Soft(A, 0.3), "method": "newton", "threads": 1, "time_limit": math.inf},
        {"rows": Between(0.1, 0.15, 2), "cols": B, "norm": "l1"},
    ):
        expected = matscale.transport(COST, reg=0.1, **terms).matrix()
        assert_allclose(transport(COST, reg=0.1, **terms), expected, rtol=1e-12)
    assert_allclose(sinkhorn(COST, A, 3 * B, fit_totals="cols").sum(0), 3 * B)
    with pytest.warns(ConvergenceWarning, match="pass_limit"):
        sinkhorn(30 * COST, max_passes=2)
    for layer in transport, lambda x, **terms: divergence(x, x + 1, **terms):
        with pytest.raises(ValueError, match="the method must be"):
            layer(np.stack([COST, COST]), reg=0.1, method="nonsense")
        with pytest.raises(ValueError, match="reg must be positive"):
            layer(COST, reg=torch.tensor([0.1, 0.0]))
    with pytest.raises(ValueError, match="add up to"):
        transport(np.stack([COST, COST]), A, 3 * B, reg=0.1)


@pytest.mark.parametrize(
    "layer",
    [
        sinkhorn,
        lambda x, **terms: sinkhorn(x, rounds=3, **terms),
        lambda x, **terms: transport(x, reg=0.5, **terms),
        lambda x, **terms: divergence(x, COST / 2, reg=0.5, **terms),
    ],
)
@pytest.mark.filterwarnings("ignore::matscale.ConvergenceWarning")
def test_a_nan_can_be_passed_on_for_its_matrix_alone(layer):
    batch = torch.tensor(np.stack([COST, COST]))
    batch[0, 2, 1] = torch.nan
    along = torch.tensor(RNG.normal(size=batch.shape))

    def results(batch, along, **terms):
        value, change = torch.func.jvp(lambda x: layer(x, **terms), (batch,), (along,))
        return value, change, torch.func.grad(lambda x: (layer(x, **terms) ** 2).sum())(batch)

    with pytest.warns(ConvergenceWarning, match=r"\(0,\): .*NaN"):
        found = results(batch, along, nan_on_failure=True)
    for each, alone in zip(found, results(batch[1], along[1]), strict=True):
        assert each[0].isnan().all()
        assert_close(each[1], alone)
    assert not results(batch, along)[1][0].any()
    assert layer(batch[1], rows=torch.full([6], torch.nan), nan_on_failure=True).isnan().all()


@pytest.mark.filterwarnings("ignore:Warning. numerical errors")
def test_pots_calls_pass_a_nan_on_as_pot_does():
    costs, a, b = leaf(COST), torch.tensor(A), torch.tensor(B)
    costs.data[2, 1] = torch.nan
    assert pot.sinkhorn2(a, b, costs, 0.1).isnan()
    for loss in (
        lambda M: ot.sinkhorn2(a, b, M, 0.1),
        lambda M: ot.sinkhorn2(a, b, M, 0.1, numItermax=2, warn=False),
        lambda M: ot.sinkhorn_unbalanced2(a, b, M, 0.1, 1),
        lambda M: ot.solve(M, a, b, 0.1).value,
    ):
        with pytest.warns(ConvergenceWarning, match="NaN"):
            values = torch.func.vmap(loss)(torch.stack([costs, torch.tensor(COST)]))
        assert values[0].isnan() and values[1] == loss(torch.tensor(COST))
        assert torch.autograd.grad(values[0], costs)[0].isnan().all()


@pytest.mark.parametrize("shape", [(0, 8), (8, 0), (0, 3, 3), (2, 0, 3)])
def test_nothing_is_scaled_to_nothing(shape):
    for layer in sinkhorn, lambda x: sinkhorn(x, rounds=3), lambda x: transport(x, reg=1):
        empty = torch.zeros(shape, requires_grad=True)
        assert (
            layer(empty).shape == torch.autograd.grad(layer(empty).sum(), empty)[0].shape == shape
        )
    assert (
        jax.jit(jax.grad(lambda x: matscale.jax.sinkhorn(x).sum()))(jnp.zeros(shape)).shape == shape
    )
    assert divergence(torch.zeros(0, 3, 2), torch.zeros(4, 2), reg=1).shape == (0,)


def test_eager_jax_compiles_nothing_after_its_first_call(caplog):
    def loss(x, reg):
        plan = matscale.jax.transport(x, reg=reg) + matscale.jax.sinkhorn(x)
        return (
            plan[0, 0] + matscale.jax.divergence(x, x[1:], reg=reg) + ot.sinkhorn2([], [], x, reg)
        )

    def compilations(regs):
        caplog.clear()
        with jax.log_compiles():
            for reg in regs:
                loss(x, reg), jax.grad(loss)(x, reg)
        return sum("Compiling" in record.getMessage() for record in caplog.records)

    x = jnp.array(COST[:4, :2])
    assert compilations([1.0]) > 0
    assert compilations(np.linspace(0.5, 0.9, 50).tolist()) == 0


@pytest.mark.parametrize(
    ("number", "dynamic", "compilations"),
    # PyTorch takes any Python number as a constant until it has seen it change.
    [(torch.tensor, None, 1), (float, True, 1), (float, None, 2)],
)
def test_a_schedule_for_reg_is_not_compiled_at_each_step(number, dynamic, compilations):
    def loss(x, reg):
        plan = transport(x, reg=reg, tol=1e-10)
        return plan[0, 0] + divergence(x, x[1:], reg=reg) + ot.sinkhorn2([], [], x, reg)

    torch.compiler.reset()
    x, compiled = (
        leaf(COST),
        torch.compile(loss, backend="aot_eager", fullgraph=True, dynamic=dynamic),
    )
    for step, reg in enumerate(map(number, (0.5, 0.4, 0.3, 0.2, 0.1))):
        with torch.compiler.set_stance("default" if step < compilations else "fail_on_recompile"):
            assert_close(*(torch.autograd.grad(each(x, reg), x) for each in (compiled, loss)))


class Model(torch.nn.Module):
    def forward(self, x):
        plans = sinkhorn(x, rounds=3) + transport(x, None, B, reg=0.1)
        return plans[:, 0, 0] + divergence(x, x[:, 1:], reg=0.1)


def test_an_exported_program_takes_any_batch_and_survives_a_file():
    stack, file = torch.tensor(RNG.uniform(size=(7, 6, 5))), io.BytesIO()
    axes = {"x": {0: torch.export.Dim("batch")}}
    torch.export.save(torch.export.export(Model(), (stack[:3].clone(),), dynamic_shapes=axes), file)
    assert_close(torch.export.load(file).module()(stack), Model()(stack))


def test_the_operations_of_earlier_exported_programs_still_run():
    x, a, b = (torch.tensor(each) for each in (COST, A, B))
    rules = torch.stack([a, a, torch.ones_like(a)], -1)
    found = torch.ops.matscale.scale(
        x, rules, b, "{'ruled': (True, False), 'tol': None, 'rounds': None}"
    )
    assert_allclose(found, matscale.scale(np.exp(COST), Soft(A, 1), B).matrix(), rtol=1e-7)
    settings = "{'ruled': (False, False), 'reg': 0.1, 'metric': None, 'tol': None}"
    found = torch.ops.matscale.divergence(torch.tensor(X), torch.tensor(Y), a, b, settings, False)
    assert_allclose(found[0], matscale.divergence(X, Y, A, B, reg=0.1))


def test_the_operation_keeps_pytorchs_rules_and_out_of_cuda_graphs():
    step = torch.ops.matscale.step.default
    assert torch.Tag.cudagraph_unsafe in step.tags
    settings = "{'layer': 'matrices', 'inputs': ('values',), 'options': {}}"
    torch.library.opcheck(step, ([leaf(COST)], settings, "answer"))


def test_gradients_are_right_under_shard_map():
    def loss(x, reg):
        plans = matscale.jax.sinkhorn(x) + matscale.jax.transport(COST, x[..., 0], reg=reg)
        return plans[:, 0, 0] + matscale.jax.divergence(x, COST, reg=reg)

    mesh, split = Mesh(np.array(jax.devices()), ("batch",)), PartitionSpec("batch")
    sharded = jax.shard_map(loss, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split)
    x = jnp.array(RNG.uniform(size=(4, 6, 5)))
    assert mesh.size == 2
    pair = (jax.grad(lambda *given, f=f: f(*given).sum(), (0, 1)) for f in (sharded, loss))
    for found, expected in zip(*(jax.jit(each)(x, 0.3) for each in pair), strict=True):
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("compiled", [jax.jit, lambda function: function])
def test_gradients_are_right_on_a_mesh_with_explicit_axes(compiled):
    def loss(x):
        return (matscale.jax.sinkhorn(x) ** 2).sum() + matscale.jax.divergence(x, COST, reg=1).sum()

    x = RNG.uniform(size=(4, 6, 5))
    expected = jax.grad(loss)(x)
    with jax.set_mesh(jax.make_mesh((2,), ("batch",), (jax.sharding.AxisType.Explicit,))):
        found = compiled(jax.grad(loss))(jax.device_put(x, PartitionSpec("batch")))
    assert_allclose(found, expected, atol=1e-9)


def test_a_layer_can_be_copied_and_pickled_with_its_model():
    for layer in sinkhorn, matscale.jax.transport:
        assert pickle.loads(pickle.dumps(layer)) == copy.deepcopy(layer) == layer


def test_pots_calls_compile_as_one_graph():
    def loss(x, y):
        costs = ot.dist(x, y)
        plan, log = ot.sinkhorn(ot.unif(6, type_as=x), [], costs, 0.1, log=True, threads=1)
        partial = ot.partial.entropic_partial_wasserstein([], [], costs, 0.1, 0.5)
        sample = ot.solve_sample(x, y, reg=0.1, debias=True, metric="euclidean")
        soft = ot.sinkhorn_unbalanced2([], [], costs, 0.1, [1, 2], returnCost="total")
        return (plan + partial)[0, 0] + log["u"][0] + sample.value + soft

    torch.compiler.reset()
    x, y = leaf(X), leaf(Y)
    pair = torch.compile(loss, backend="aot_eager", fullgraph=True)(x, y), loss(x, y)
    assert_close(*pair)
    assert_close(*(torch.autograd.grad(each, (x, y)) for each in pair))


def test_what_has_no_derivative_refuses_forward_mode_too():
    costs, histograms = torch.tensor(ot.dist(X)), np.stack([A, A[::-1]], 1)
    with pytest.raises(NotImplementedError, match="no gradient"):
        torch.func.jacfwd(lambda M: ot.barycenter(histograms, M, 0.1))(costs)
    with pytest.raises(NotImplementedError, match="does not take tensors"):
        torch.func.jacfwd(lambda x: ot.dist(x, backend="scipy"))(costs)


def test_a_bad_point_spoils_only_its_own_costs():
    y = torch.tensor(Y)
    y[3, 0] = torch.nan
    assert_close(ot.dist(torch.tensor(X), y), pot.dist(torch.tensor(X), y), equal_nan=True)
