from functools import partial
from pathlib import Path

import click

from ..data.reader import read_deformations
from ..data.sampling import sample_deformations
from ..ranks import is_root
from ..report.text import matrix
from ..rve import homogenize
from ..rve.cell_file import BUILT_IN
from ..tensors import whole
from ..vtu import write_vtu
from .common import amplitude_option, finish, json_option, output_file, seed_option


@click.command("homogenize", epilog=f"CELL is a TOML file, or one of: {', '.join(BUILT_IN)}.")
@click.argument("cell")
@click.option("-n", "count", type=int, help="Sample this many deformations.")
@click.option("--deformations", metavar="FILE", help="Or take them from the F columns of a file.")
@click.option("--columns", help="For such a file without a header, as F.")
@click.option("-o", "--output", default="data.csv", help="The CSV file to write.")
@click.option(
    "--fields", type=int, metavar="K", help="Write sample K (from 1) for ParaView, and draw the cell."
)
@click.option("--workers", type=int, help="Local processes.  [default: one a core]")
@amplitude_option
@seed_option
@json_option
def command(
    cell: str,
    count: int | None,
    deformations: str | None,
    columns: str | None,
    output: str,
    fields: int | None,
    workers: int | None,
    amplitude: float,
    seed: int,
    as_json: bool,
) -> int:
    """Write the mean stress and energy of a periodic cell. Run it again to continue after an interruption."""
    if deformations is not None and count is None:
        F = read_deformations(deformations, columns)
    elif deformations is None and count is not None:
        F = sample_deformations(count, amplitude, seed)
    else:
        raise click.UsageError("Give either -n or --deformations.")
    shown = None if fields is None else F[whole("--fields", fields, 1, len(F)) - 1]
    done = homogenize(
        cell, F, output_file(output, [cell, deformations or ""]), workers=workers, progress=True
    )
    files = [output]
    if shown is not None and is_root():
        from ..report import figures

        files += [str(Path(output).with_suffix(suffix)) for suffix in (".vtu", ".png")]
        write_vtu(files[1], mesh := done.rve.fields(shown))
        figures.save(files[2], [partial(figures.cell, mesh)])
    fractions = done.rve.mesh.fractions().tolist()
    result = {
        "samples": len(done.data),
        "failed": [{"sample": index + 1, "reason": reason} for index, reason in done.failures.items()],
        "stiffness": done.rve.stiffness.tolist(),
        "solid_fractions": fractions,
        "loose_specks": done.rve.mesh.specks,
        "files": files,
    }
    lines = [
        f"Volume fractions of the solid phases: {', '.join(f'{f:.4f}' for f in fractions)}",
        "Effective small-strain stiffness (11, 22, 33, 12, 13, 23):",
        *matrix(done.rve.stiffness),
        f"Wrote {len(done.data):,} samples to {', '.join(files)}",
    ]
    finish(as_json, result, lines)
    return 1 if done.failures else 0
