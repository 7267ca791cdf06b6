import click

from ..data.sampling import sample
from .common import (
    MATERIALS,
    amplitude_option,
    finish,
    json_option,
    material_from,
    output_file,
    seed_option,
    set_option,
)


@click.command("sample", epilog=MATERIALS)
@click.argument("material")
@click.option("-n", "count", default=2500, help="The number of samples.")
@click.option("-o", "--output", default="data.csv", help="The CSV file to write.")
@amplitude_option
@seed_option
@set_option
@json_option
def command(
    material: str,
    count: int,
    output: str,
    amplitude: float,
    seed: int,
    parameters: tuple[str, ...],
    as_json: bool,
) -> None:
    """Write the stress and energy of a material on a Latin hypercube of F."""
    path = output_file(output, [material])
    sample(material_from(material, parameters), count, amplitude, seed).save(path)
    finish(as_json, {"samples": count, "output": output}, [f"Wrote {count:,} samples to {output}"])
