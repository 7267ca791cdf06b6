from dataclasses import replace

import numpy as np
import pytest
from helpers import close, deformations, rotation
from laws import LAWS, axis_error, noisy, turned

import tbnn_fem
from tbnn_fem import Caution, Dataset, fit, law, sample
from tbnn_fem.learn.model import Model
from tbnn_fem.learn.observations import observe
from tbnn_fem.learn.optimiser import Misfit
from tbnn_fem.report.checks import ellipticity
from tbnn_fem.tensors import relative_error

F = deformations(500, seed=9)
ONE_OF_EACH = ["mooney-rivlin", "weak-fibre", "cubic-fibres", "crossed-fibres", "monoclinic"]


@pytest.mark.parametrize(
    ("symmetry", "network"), [("cubic", "convex"), ("orthotropic", "polyconvex"), ("anisotropic", "mlp")]
)
def test_training_jacobian_matches_finite_differences(symmetry, network):
    data = observe([sample(law("two-fibre"), 6)], [1.0], False, None)
    model, misfit = (
        Model.start(data, symmetry, network, rotation(0), (3, 3, "softplus"), 0),
        Misfit(data, energies=True),
    )
    misfit.settle(model, 0)
    J = misfit.linearise(model, misfit.residual(model), ())[2]
    step = 1e-6 * np.random.default_rng(0).normal(size=J.shape[1])
    ahead, behind = (replace(model, parameters=model.parameters + sign * step) for sign in (1, -1))
    close(
        J @ (ahead.weights - behind.weights), (misfit.residual(ahead) - misfit.residual(behind)).ravel(), 1e-6
    )


@pytest.mark.parametrize(
    "name", [n if n in ONE_OF_EACH else pytest.param(n, marks=pytest.mark.slow) for n in LAWS]
)
def test_class_and_axes_from_100_points(name):
    truth = turned(name, 7)
    found = fit(sample(truth, 100, seed=7), "mlp").symmetry
    assert found.name == truth.symmetry.name
    assert axis_error(found, truth.symmetry) < 0.5


def test_noise_is_averaged_out_and_reported():
    truth = turned("bonet-burton", 1)
    model = fit(noisy(sample(truth, 500), 0.02, 1), "mlp")
    assert axis_error(model.symmetry, truth.symmetry) < min(2, 4 * model.training["axis_uncertainty"])
    assert relative_error(model.pk1(F), truth.pk1(F)) < 0.015 < model.training["held_out_error"] < 0.03
    assert model.training["gates"][1] < model.training["gates"][0] / 2


def test_unit_order_and_frame_do_not_matter_and_a_seed_reproduces():
    data, R, rows = sample(law("bonet-burton"), 60), rotation(4), np.random.default_rng(0).permutation(60)
    options = {"network": "mlp", "symmetry": "transversely-isotropic", "width": 4}
    first = fit(data, **options)
    other = fit(Dataset(F=data.F[rows] @ R, P=1e9 * data.P[rows] @ R, W=1e9 * data.W[rows]), **options)
    close(other.pk1(F @ R), 1e9 * first.pk1(F) @ R, 1e-9)
    assert np.array_equal(fit(data, **options).pk1(F), first.pk1(F))


@pytest.mark.slow
def test_auto_keeps_polyconvexity_where_it_fits_and_only_there():
    truth = law("polyconvex-fibre")
    model = fit(sample(truth, 1500), symmetry="transversely-isotropic", axes="x")
    assert model.network == "polyconvex"
    assert relative_error(model.pk1(F), truth.pk1(F)) < 2e-3
    assert ellipticity(model, deformations(300, 1.0)).min() > 0
    unstable = fit(sample(law("bonet-burton"), 80), symmetry="transversely-isotropic", axes="1,1,0", width=6)
    assert unstable.network != "polyconvex" and unstable.training["networks"]["polyconvex"] > 0.05
    assert not tbnn_fem.inspect(unstable)["stability"]["stable"]


def test_the_trained_range_holds_the_data_and_no_more():
    data = sample(law("neo-hooke"), 100, amplitude=0.1)
    model = fit(data, "mlp", "isotropic")
    assert model.extrapolation(rotation(0) @ data.F).max() == 0
    assert model.extrapolation(np.diag([1.5, 1, 1])) > 0.3


def test_loads_along_the_axes_leave_the_class_open():
    ends = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [-1, 0, -1]])
    G = np.array([np.diag(1 + t * end) for end in ends for t in np.linspace(0.02, 0.2, 10)])
    with pytest.warns(Caution, match="cannot decide.*Shear"):
        model = fit(Dataset(F=G, P=law("neo-hooke").pk1(G)), "polyconvex", width=4)
    assert model.training["held_out"] == "whole load paths"


def test_wrong_energies_are_left_out():
    data = sample(law("neo-hooke"), 80)
    with pytest.warns(Caution, match="energies"):
        model = fit(Dataset(F=data.F, P=data.P, W=data.W + 0.05), "mlp", "isotropic")
    assert model.training["training_error"] < 2e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "icnn"}, "Unknown network"),
        ({"axes": "x,x"}, "perpendicular"),
        ({"network": "convex", "activation": "tanh"}, "not convex"),
        ({"width": 200}, "smaller"),
        ({"bulk": 1.0}, "incompressible"),
        ({"data": sample(law("neo-hooke"), 3)}, "Add more"),
        ({"data": "data.csv"}, "read_data"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tbnn_fem.InputError, match=message):
        fit(**{"data": sample(law("neo-hooke"), 20), **options})
