"""The network that the speed benchmarks use, and the same as a PyTorch function of one F."""

import functools
import tempfile
import warnings
from pathlib import Path

import tbnn_fem

warnings.simplefilter("ignore", tbnn_fem.Caution)


@functools.cache
def model():
    """Orthotropic, of the default size."""
    path = Path(tempfile.gettempdir(), "tbnn-fem-benchmark.json")
    if not path.exists():
        law = tbnn_fem.law("two-fibre")
        tbnn_fem.fit(tbnn_fem.sample(law, 500), "mlp", "orthotropic", law.symmetry.axes).save(path)
    return tbnn_fem.load(path)


def torch_energy(material):
    """Written with whole-tensor operations, which suit vmap best."""
    import numpy as np
    import torch

    axes, linear, output = (
        torch.tensor(a) for a in (material.symmetry.axes, material.linear, material.weights.output)
    )
    first, second = (torch.tensor(layer) for layer in material.weights.layers)
    at_rest = float(material.weights(np.zeros(7)))

    def energy(F):
        G = F @ axes.T
        cofactor = torch.linalg.cross(G.roll(-1, 1), G.roll(1, 1), dim=0)
        J = (G[:, 0] * cofactor[:, 0]).sum()
        x = torch.cat([(G * G).sum(0), (cofactor * cofactor).sum(0), J[None]]) - 1
        h = torch.nn.functional.softplus(first[:, 0] + first[:, 1:] @ x, threshold=40)
        h = torch.nn.functional.softplus(second[:, 0] + second[:, 1:] @ torch.cat([x, h]), threshold=40)
        return output @ h - at_rest + linear @ x + material.volumetric * (J + 1 / J - 2) ** 2

    return energy


def torch_stress_and_tangent(material, outer="jacrev"):
    import torch

    gradient = torch.func.grad(torch_energy(material))
    return torch.func.vmap(getattr(torch.func, outer)(lambda F: (gradient(F),) * 2, has_aux=True))
