"""Stress and tangent on one thread: the kernel and the exports against the best vmap autograd."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import torch
from common import timed
from reference import model, torch_stress_and_tangent

import tbnn_fem

torch.set_num_threads(1)
material, F = model(), tbnn_fem.sample_deformations(16384)
A = material.tangent(F)

autograd = []
for outer in ("jacrev", "jacfwd"):
    for batch in (512, 2048, 16384):
        function, batches = torch_stress_and_tangent(material, outer), torch.tensor(F).split(batch)
        seconds, results = timed(lambda f=function, b=batches: [f(x)[0] for x in b], 3)
        assert np.allclose(torch.cat(results), A, 1e-9, 1e-9)
        autograd.append(seconds / len(F))
print(f"best autograd: {1e6 * min(autograd):.2f} µs a point")


def report(name, seconds):
    print(f"{name}: {1e6 * seconds:.3f} µs a point, {min(autograd) / seconds:.0f} times faster")


report("kernel", timed(lambda: material.stress_and_tangent(F), 30)[0] / len(F))

DRIVER = """
#include <stdio.h>
#include <time.h>
void umat_();
void xit_(void) {}
int tbnn_evaluate(const double *, double *, double *, double *);
int main(void) {
    double F[9] = {1.1, .02, 0, .05, .95, .1, 0, .03, 1}, W, P[9], A[81], x[20] = {1};
    int three = 3, six = 6;
    for (int umat = 0; umat < 2; umat++) {
        clock_t start = clock();
        for (int i = 0; i < 500000; i++) {
            F[0] += 1e-8;
            if (umat) umat_(P, x, A, &W, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x,
                            &three, &three, &six, &six, x, &six, x, x, x, x, F, F, x, x, x, x, x, x, 80L);
            else tbnn_evaluate(F, &W, P, A);
        }
        printf("%g ", (double)(clock() - start) / CLOCKS_PER_SEC / 500000);
    }
}
"""
with tempfile.TemporaryDirectory() as folder:
    tbnn_fem.export(material, "c", Path(folder, "material.c"))
    tbnn_fem.export(material, "umat", Path(folder, "umat.f"))
    Path(folder, "driver.c").write_text(DRIVER)
    subprocess.run(["gcc", "-std=gnu99", "-O2", "-c", "driver.c", "material.c"], cwd=folder, check=True)
    subprocess.run(["gfortran", "-O2", "driver.o", "material.o", "umat.f"], cwd=folder, check=True)
    for name, seconds in zip(("exported C", "UMAT"), subprocess.check_output(Path(folder, "a.out")).split()):
        report(f"{name}, one point a call, -O2", float(seconds))
