"""Options and output that commands share."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from ..data.lab_file import STRAIN_OPTIONS, STRESS_OPTIONS
from ..data.reader import read_data
from ..errors import InputError
from ..files import writable
from ..materials.laws import LAWS, law
from ..materials.learned import LearnedMaterial, load
from ..materials.material import Material
from ..materials.torchscript import load_torchscript
from ..progress import say
from ..ranks import is_root

WARNINGS: list[str] = []

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)
set_option = click.option(
    "-p",
    "--parameter",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    help="A parameter of a law; repeatable.",
)
bulk_option = click.option("--bulk", type=float, help="The bulk modulus of an incompressible model.")
seed_option = click.option("--seed", default=0, help="The seed of all that is random.")
amplitude_option = click.option("--amplitude", default=0.2, help="Sample F = I ± this, in every component.")
MATERIALS = f"A material is a model file, torchscript:FILE, or a law: {', '.join(LAWS)}."


def reader_options(command: Callable) -> Callable:
    for option in (
        click.option("--no-checks", is_flag=True, help="Skip the physical checks of the data."),
        click.option(
            "--stress", type=click.Choice(list(STRESS_OPTIONS)), help="Where the header does not tell."
        ),
        click.option(
            "--strain", type=click.Choice(list(STRAIN_OPTIONS)), help="Where the header does not tell."
        ),
        click.option("--columns", help="For files without a header, as F,P,W or stretch,nominal."),
    ):
        command = option(command)
    return command


def read_all(
    sources: Iterable[str], columns: str | None, strain: str | None, stress: str | None, no_checks: bool
) -> list:
    items = []
    for source in sources:
        items.append(read_data(source, columns, strain=strain, stress=stress, check=not no_checks))
        say(f"Read {items[-1].reading}")
    return items


def material_from(source: str, parameters: Sequence[str] = (), bulk: float | None = None) -> Material:
    material: Material
    if source in LAWS or not (Path(source).suffix or Path(source).exists()):
        pairs = (parameter.partition("=") for parameter in parameters)
        values = {
            name: text.split(",") if name == "fibre" and "," in text else text for name, _, text in pairs
        }
        material = law(source, **values)
    elif parameters:
        raise InputError(f"{source} is no law, so it takes no parameters. Leave out -p.")
    elif source.startswith("torchscript:"):
        material = load_torchscript(source.removeprefix("torchscript:"))
    else:
        material = load(source)
    if bulk is None:
        return material
    if not isinstance(material, LearnedMaterial):
        raise InputError("--bulk is for incompressible models. Set a law's parameters with -p NAME=VALUE.")
    return material.with_bulk(bulk)


def output_file(path: str, inputs: Iterable[str]) -> Path:
    """A path that can be written, and that is none of the command's inputs."""
    for source in inputs:
        for name in (source, source.partition(":")[2]):
            if os.path.exists(name) and os.path.exists(path) and os.path.samefile(name, path):
                raise InputError(f"{path} is also an input, and would be overwritten. Choose another output.")
    return writable(path)


def finish(as_json: bool, result: dict[str, Any], lines: Iterable[str]) -> None:
    if is_root():
        click.echo(
            json.dumps(result | {"warnings": WARNINGS}, allow_nan=False) if as_json else "\n".join(lines)
        )
