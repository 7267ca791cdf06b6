"""Accuracy, time and reliability of training: python training.py [PART]."""

import os
import warnings
from pathlib import Path

import numpy as np
from common import apart, main, peak_gigabytes, timed

# isort: split
import laws
import public

from tbnn_fem import fit, inspect, law, sample, sample_deformations
from tbnn_fem.report.checks import ellipticity
from tbnn_fem.tensors import relative_error

warnings.simplefilter("ignore")


def error(model, truth):
    test = sample(truth, 2500, seed=1000)
    return relative_error(model.pk1(test.F), test.P)


def papers_recipe(data, epochs):
    """3 × 30 tanh on the paper's invariants with a learned rotation and gates; Adam, full batch."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    network = nn.Sequential(
        *(m for n in (7, 30, 30) for m in (nn.Linear(n, 30), nn.Tanh())), nn.Linear(30, 1)
    ).double()
    turn, gates = (nn.Parameter(torch.full((n,), 0.1).double()) for n in (3, 2))
    optimiser = torch.optim.Adam([*network.parameters(), turn, gates], 1e-3)
    C, S = torch.tensor(data.C, requires_grad=True), torch.tensor(data.S / np.abs(data.S).max())

    def run():
        for _ in range(epochs):
            axes = torch.linalg.matrix_exp(torch.linalg.cross(torch.eye(3).double(), turn[None]))[:2]
            C2 = C @ C
            isotropic = torch.stack([A.diagonal(dim1=1, dim2=2).sum(1) for A in (C, C2, C2 @ C)], 1)
            x = torch.cat([isotropic, *(gates * ((axes @ A) * axes).sum(2) for A in (C, C2))], 1)
            (slope,) = torch.autograd.grad(network(x).sum(), C, create_graph=True)
            optimiser.zero_grad()
            (((slope + slope.mT - S) ** 2).mean() + 1e-4 * gates.abs().sum()).backward()
            optimiser.step()

    return timed(run, 2)[0] / epochs


def paper():
    epoch = papers_recipe(sample(law("two-fibre")), 150)
    print(f"an epoch of the paper's recipe: {1e3 * epoch:.1f} ms")
    for name in ("neo-hooke", "bonet-burton", "two-fibre", "dispersed-fibres"):
        for seed in range(3):
            truth = laws.turned(name, seed)
            data = sample(truth, seed=seed)
            seconds, model = timed(lambda data=data, seed=seed: fit(data, "mlp", seed=seed))
            print(
                f"{name}: {model.symmetry.name}, held out {model.training['held_out_error']:.1e}, on new "
                f"points {error(model, truth):.1e}, axes "
                f"{laws.axis_error(model.symmetry, truth.symmetry):.4f}°, {seconds:.1f} s = "
                f"{seconds / epoch:.0f} epochs"
            )


def _discover(name, points, noise, seed):
    warnings.simplefilter("ignore")
    truth = laws.turned(name, seed)
    data = sample(truth, points, seed=seed)
    found = fit(laws.noisy(data, noise, seed) if noise else data, "mlp", seed=seed).symmetry
    return laws.axis_error(found, truth.symmetry) if found.name == truth.symmetry.name else np.inf


def discovery(seeds=3, first=0):
    import loky

    for points, noise, bound in ((100, 0, 0.5), (500, 0.02, 2))[int(first) :]:
        cases = [(name, points, noise, seed) for name in laws.LAWS for seed in range(100, 100 + int(seeds))]
        angles = np.array(list(loky.get_reusable_executor().map(_discover, *zip(*cases))))
        print(
            f"{points} points, noise {noise}: of {len(cases)}, {np.isfinite(angles).sum()} classes right, "
            f"{(angles <= bound).sum()} with axes within {bound}°",
            *(f"{case}: {angle:.2f}°" for case, angle in zip(cases, angles) if angle > bound),
        )


def polyconvex():
    truth = laws.turned("polyconvex-fibre", 0)
    model = fit(sample(truth), "polyconvex")
    least = ellipticity(model, sample_deformations(3000, 1.0)).min()
    print(f"polyconvex: error {error(model, truth):.1e}; least acoustic eigenvalue at ±1: {least:.2g}")


def _size(points):
    data = laws.noisy(sample(law("two-fibre"), int(points)), 0.01, 0)  # with noise, every point is used
    print(timed(lambda: fit(data, "mlp"))[0], peak_gigabytes())


def size():
    (small, _), (large, memory) = apart("_size", 2500), apart("_size", 25000)
    print(f"25,000 points: {large:.0f} s, {large / small:.1f} times the time of 2,500, in {memory:.2f} GB")


def _lattice(folder, seed):
    warnings.simplefilter("ignore")
    seconds, (model, together, each) = timed(lambda: public.lattice(folder, seed))
    return f"lattice: {model.network}, {together:.3f}; by path {np.round(each, 3)}; {seconds:.0f} s"


def measured(seeds=4):
    import loky

    folder, seeds = Path(os.environ["TBNN_FEM_DATA"]), range(int(seeds))
    print(*loky.get_reusable_executor().map(_lattice, [folder] * len(seeds), seeds), sep="\n")
    for case in (public.treloar, public.kawabata):
        results = [case(folder, seed) for seed in seeds]
        print(f"{case.__name__}:", *(f"{model.network} {value:.3f};" for model, value in results))


def skin():
    model, r2, tests = public.skin(os.environ["TBNN_FEM_DATA"], 0)
    print(f"skin: {model}, R² {np.round(r2, 3)}")
    for network in (model.network, "polyconvex"):
        options = {"symmetry": model.symmetry.name, "axes": model.symmetry.axes, "incompressible": True}
        rows = [
            inspect(fit([t for t in tests if t is not out], network, **options), out)["data"][0]
            for out in tests
        ]
        print(f"skin, {network}, each protocol left out: error", np.round([row["error"] for row in rows], 2))


if __name__ == "__main__":
    main(globals(), "paper", "discovery", "polyconvex", "size", "measured", "skin")
