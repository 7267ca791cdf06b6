from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from ..loop import learn
from ..loop.run import beside
from ..progress import say
from ..ranks import is_root
from ..rve import read_cell
from .common import finish, json_option
from .cook import write_results
from .learn import summary

_TOLERANCE = 2e-4


@click.command("demo")
@click.option(
    "-o", "--output", default="results/demo", help="The folder for the data, model, fields and figure."
)
@json_option
def command(output: str, as_json: bool) -> None:
    """The whole job: from a microstructure to Cook's membrane, with a material of known accuracy."""
    from ..fem import cook
    from ..fem.membrane import CASES
    from ..report import bodies, figures

    folder, root = Path(output), is_root()
    say("Learning a cell with one stiff ellipsoid, at the strains that it meets in Cook's membrane", root)
    cell, model = replace(read_cell("ellipsoid"), elements="tetrahedra", resolution=5), folder / "model.pt"
    learned = learn(cell, _TOLERANCE, job=partial(cook, cells=12), output=model, progress=True)
    problem, (result, lines) = learned.problem, summary(learned)
    solved, more, fields = write_results(problem, problem.displacement_at(CASES["paper"].tip), folder)
    if not root:
        return
    learned.data.save(folder / "data.csv")
    panels: list[figures.Panel] = [
        partial(bodies.inclusions, learned.rve.fields()),
        partial(figures.convergence, learned.material.training["loop"]),
        partial(figures.modulus, learned.material),
        partial(bodies.deformed, fields, title="Cook's membrane", flat=True),
    ]
    figures.save(folder / "summary.png", panels, columns=4)
    files = [str(path) for path in (folder / "data.csv", model, folder / "summary.png", beside(model)[1])]
    finish(
        as_json,
        result | solved | {"files": files + solved["files"]},
        [*lines, *more, f"Wrote {', '.join(files)}"],
    )
