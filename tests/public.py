"""Fits to the public data sets, with default settings, for tests and benchmarks."""

import numpy as np

from tbnn_fem import fit, inspect, predict, read_data
from tbnn_fem.tensors import relative_error

PROTOCOLS = ("Equibiaxial", "OffX", "OffY", "StripX", "StripY")


def treloar(folder, seed):
    files = {"uniaxial": "UT20", "equibiaxial": "ET20", "pure-shear": "PS20"}
    *tests, unseen = (read_data(f"{kind}:{folder}/rubber/{name}.csv") for kind, name in files.items())
    model = fit(tests, incompressible=True, seed=seed)
    return model, relative_error(predict(model, unseen), unseen.stress)


def kawabata(folder, seed):
    test = read_data(f"biaxial:{folder}/rubber/kawabata1981.csv", stress="nominal")
    odd = np.unique(test.stretch[:, 0], return_inverse=True)[1] % 2 == 1
    model = fit(test[~odd], incompressible=True, seed=seed)
    return model, relative_error(predict(model, test[odd]), test[odd].stress)


def skin(folder, seed):
    tests = [read_data(f"biaxial:{folder}/skin/P12AC1S1_{name}.csv") for name in PROTOCOLS]
    model = fit(tests, incompressible=True, seed=seed)
    return model, [row["r2"] for row in inspect(model, tests)["data"]], tests


def lattice(folder, seed):
    names = ("uniaxial", "biaxial", "planar", "shear", "volumetric", "test1", "test2", "test3")
    paths = [read_data(f"{folder}/lattice/X_{name}.txt", "F,P,W") for name in names]
    model = fit(paths[:5], symmetry="cubic", axes="x,y", seed=seed)
    predicted, true = np.array([[model.pk1(path.F), path.P] for path in paths[5:]]).swapaxes(0, 1)
    return model, relative_error(predicted, true), list(map(relative_error, predicted, true))
