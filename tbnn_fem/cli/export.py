import click

from ..solvers.export import TARGETS, export
from .common import bulk_option, finish, json_option, material_from, output_file, set_option


@click.command("export")
@click.argument("material")
@click.option("--to", required=True, type=click.Choice(TARGETS))
@click.option("-o", "--output", required=True, help="The source file to write.")
@click.option("--name", default="tbnn", help="The prefix of its symbols, and its name in a deck.")
@click.option("--oriented", is_flag=True, help="Make a UMAT for sections with an *ORIENTATION.")
@bulk_option
@set_option
@json_option
def command(
    material: str,
    to: str,
    output: str,
    name: str,
    oriented: bool,
    bulk: float | None,
    parameters: tuple[str, ...],
    as_json: bool,
) -> None:
    """Write a model or a law as C, or as a user material for Abaqus or CalculiX."""
    subject, path = material_from(material, parameters, bulk), output_file(output, [material])
    usage = export(subject, to, path, name=name, oriented=oriented)
    finish(as_json, {"output": output, "target": to, "usage": usage}, [usage, f"Wrote {output}"])
