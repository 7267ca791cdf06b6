"""Homogenization against Newton's method in DOLFINx: python homogenization.py [PART]."""

import time

import numpy as np
from common import apart, main, peak_gigabytes, timed
from threadpoolctl import threadpool_limits

from tbnn_fem import Error, law, sample_deformations
from tbnn_fem.ranks import is_root
from tbnn_fem.rve import RVE, homogenize, read_cell
from tbnn_fem.rve.solver import TOLERANCE
from tbnn_fem.tensors import relative_error


def cell(kind="plain", resolution=29):
    paper = read_cell("paper")
    paper.resolution = int(resolution)
    if kind == "stiff":
        paper.phases[1] = law("blatz-ko", shear=8000, bulk=12000)
    if kind == "tetrahedra":
        paper.elements, paper.resolution = kind, 8
    return RVE(paper)


def speed(*kinds):
    """The baseline is slow, so both solvers are compared on the first sample."""
    from tbnn_fem.rve.periodic import PeriodicProblem

    threadpool_limits(1)
    for kind in kinds or ("plain", "stiff", "tetrahedra"):
        set_up, rve = timed(lambda kind=kind: cell(kind))
        F = sample_deformations(8)
        rve.solve(np.eye(3) + 1e-3 * F[0])  # factorises, where that is needed
        times, solutions = zip(*(timed(lambda G=G, rve=rve: rve.solve(G)) for G in F))
        print(
            f"{kind}, {3 * rve.mesh.nodes:,} unknowns: set-up {set_up:.0f} s, mean {np.mean(times):.2f} s a "
            f"sample, iterations {[solution.iterations for solution in solutions]}"
        )
        problem = PeriodicProblem(rve.mesh.geometry(), rve.mesh.phase, rve.mesh.phases)
        tolerance = TOLERANCE * rve.mesh.state(F[0], solutions[0].fluctuation, rve.mesh.phases).force_scale
        start = time.perf_counter()
        try:  # with stiff inclusions it would run for a quarter of an hour, if it converged at all
            P, iterations = problem.newton(F[0], tolerance, 2 if kind == "stiff" else 25)
            outcome = (
                f"{iterations} factorisations; stresses differ by {relative_error(solutions[0].P, P):.0e}"
            )
        except Error as failure:
            outcome = f"no solution by then: {failure}"
        baseline = time.perf_counter() - start
        print(
            f"  first sample: {times[0]:.2f} s against {baseline:.0f} s, {baseline / times[0]:.0f} times "
            f"({outcome})"
        )


def _run(resolution, samples):
    rve, F = cell(resolution=resolution), sample_deformations(int(samples))
    seconds = timed(lambda: homogenize(rve, F, workers=1))[0]
    if is_root():
        print(seconds, peak_gigabytes())


def scaling():
    small, large = apart("_run", 29, 5), apart("_run", 63, 5)
    print(
        f"10.3 times the voxels: {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.1f} times "
        "the memory"
    )
    one, two = (apart("_run", 29, 60, ranks=ranks) for ranks in (1, 2))
    print(f"2 ranks against 1: {one[0] / two[0]:.2f} times faster, in {two[1]:.2f} GB a rank")


if __name__ == "__main__":
    main(globals(), "speed", "scaling")
