from pathlib import Path
from typing import Any

import click

from ..report.checks import inspect
from ..report.text import describe, verdict
from .common import (
    MATERIALS,
    finish,
    json_option,
    material_from,
    output_file,
    read_all,
    reader_options,
    set_option,
)


@click.command("inspect", epilog=MATERIALS)
@click.argument("material")
@click.argument("more_data", nargs=-1, metavar="[--data DATA...]")
@click.option("--data", multiple=True, help="Files to compare the material with.")
@click.option("-o", "--output", help="The figure: .png, .pdf or .svg.  [default: MATERIAL.png]")
@set_option
@reader_options
@json_option
def command(
    material: str,
    more_data: tuple[str, ...],
    data: tuple[str, ...],
    output: str | None,
    parameters: tuple[str, ...],
    as_json: bool,
    **reading: Any,
) -> None:
    """Report and draw a material's symmetry, constants, error and stability."""
    from ..report import figures

    subject, items = material_from(material, parameters), read_all(data + more_data, **reading)
    output = output or str(Path(material.removeprefix("torchscript:")).with_suffix(".png"))
    report: dict[str, Any] = inspect(subject, items) | {"figure": output}
    figures.save(
        output_file(output, [material]),
        figures.inspection(subject, items),
        title=verdict(report["stability"]),
    )
    notes = [f"Note: {note}" for note in report.get("notes", ())]
    finish(as_json, report, [*describe(report), *notes, f"Wrote {output}"])
