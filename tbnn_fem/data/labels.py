"""What the label of a column says: quantity, component and unit."""

import re
import unicodedata
from dataclasses import dataclass

from ..errors import InputError

# Energy densities have the unit of a stress.
PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "psi": 6894.757293168, "ksi": 6894757.293168}
PASCALS |= {"mPa": 1e-3, "hPa": 1e2, "bar": 1e5, "kgf/cm2": 98066.5}
_UNITS = {unit.lower(): unit for unit in PASCALS} | {"mpa": "MPa", "kg/cm2": "kgf/cm2"}
_UNITS |= {"n/m2": "Pa", "j/m3": "Pa", "kn/m2": "kPa", "kj/m3": "kPa", "kn/mm2": "GPa", "j/mm3": "GPa"}
_UNITS |= {"n/mm2": "MPa", "mj/m3": "MPa", "mj/mm3": "MPa", "mn/m2": "MPa", "j/cm3": "MPa"}
_UNITS |= {"%": "%", "percent": "%", "pct": "%"}
_UNIT = re.compile(rf"(?<![a-z/])(?:in\s+)?({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?![a-z0-9/])")
_NO_UNIT = re.compile(r"[-–—1/]?|mm/mm|m/m|in/in|none|dimensionless|unitless")

_GREEK = {"λ": "lambda", "ε": "eps", "γ": "gamma", "σ": "sigma", "τ": "tau", "ψ": "psi"}
_ADJECTIVES = {
    "nominal": "nominal|engineering|eng|nom|pk1|1pk|(?:first|1st)piola(?:kirchhoff)?",
    "true": "true|cauchy|logarithmic|log|hencky",
    "material": "green(?:lagrange)?|pk2|2pk|(?:second|2nd)piola(?:kirchhoff)?",
    "lateral": "lateral|transverse",
    "": "axial|tensile|compressive|(?:amountof)?shear|principal|ratio|density",
}
_NOUNS = {
    "F": "f|stretch|lambda|lam|deformationgradient",
    "C": "c",
    "E": "e",
    "strain": "strain|epsilon|eps",
    "gamma": "gamma",
    "P": "p",
    "S": "s",
    "sigma": "sigma|sig",
    "stress": "stress|tau|",
    "W": "w|psi|energy|strainenergy",
}
_LABEL = re.compile(
    "(?P<before>[xyz]{1,2})?(?:"
    + "|".join(f"(?P<{noun}>{words})" for noun, words in _NOUNS.items())
    + ")(?P<after>[0-3]{1,2}|[xyz]{1,2})?"
)
STRAINS = ("F", "C", "E", "engineering", "log", "gamma")
STRESSES = ("P", "S", "cauchy")


@dataclass(frozen=True)
class Label:
    quantity: str  # one of STRAINS or STRESSES, or W
    index: tuple[int, ...]  # as written, with x, y, z as 1, 2, 3
    unit: str | None = None
    certain: bool = True  # false if the quantity is only the usual meaning of the words


def parse_label(text: str) -> Label | None:
    """The meaning of a label, or None for a column that is not ours, such as a time or a row number."""
    written = unicodedata.normalize("NFKC", text[:200]).replace("^", "").strip()
    text = re.sub("|".join(_GREEK), lambda letter: _GREEK[letter[0]], written.lower())
    unit = None
    if found := _UNIT.search(text, 1):
        unit = "mPa" if "mPa" in written else _UNITS[found[1]]
        text = text[: found.start()] + text[found.end() :]
    label = _meaning(text, unit)
    if label is None and (bracket := re.search(r"[(\[]+([^()\[\]]*)[)\]]+\s*$", text)):
        label = _meaning(text[: bracket.start()], unit)
        if label and not _NO_UNIT.fullmatch(bracket[1].strip()):
            return Label(label.quantity, label.index, f"?{bracket[1]}", label.certain)
    return label


def _meaning(text: str, unit: str | None) -> Label | None:
    text = re.sub(r"(?<=\d)\s*[(\[]+1[)\]]+\s*$|(?<=[a-z]{4})\s+[(\[]+1[)\]]+\s*$", "", text)  # the unit one
    text, said = re.sub(r"[\W_]", "", text), set()
    for adjective, words in _ADJECTIVES.items():
        text, count = re.subn(words, "", text)
        said |= {adjective} if count else set()
    match = _LABEL.fullmatch(text)
    if match is None or (match["before"] and match["after"]):
        return None
    noun = next(noun for noun in _NOUNS if match[noun] is not None)
    if not match[noun] and not said - {"", "lateral"}:
        return None
    written = match["before"] or match["after"] or ("2" if "lateral" in said else "")
    index = tuple("0123".find(c) if c.isdigit() else 1 + "xyz".index(c) for c in written)
    if noun == "strain" or (noun == "E" and len(index) < 2):
        quantity = "log" if "true" in said else "E" if "material" in said else "engineering"
        return Label(quantity, index, unit, unit is not None or quantity != "engineering")
    if noun in ("stress", "sigma") or (noun == "S" and len(index) < 2):
        for adjective, quantity in (("nominal", "P"), ("true", "cauchy"), ("material", "S")):
            if adjective in said:
                return Label(quantity, index, unit)
        return Label("cauchy" if noun == "sigma" else "P", index, unit, noun == "sigma" and len(index) == 2)
    return Label(noun, index, unit)


def is_header(cells: list[str]) -> bool:
    labels = [label for cell in cells[:1000] if (label := parse_label(cell))]
    return len(labels) > 1 and any(label.quantity in STRAINS for label in labels)


def scales(source: str, labels: list[Label]) -> tuple[list[float], str | None]:
    """Factors that make strains plain numbers and bring stresses to the first one's unit; and that unit."""
    for label in labels:
        allowed = ("%",) if label.quantity in STRAINS else tuple(PASCALS)
        if label.unit not in (None, *allowed):
            raise InputError(
                f"{source}: the unit {str(label.unit).lstrip('?')!r} does not suit a column of "
                f"{label.quantity}. Convert forces and displacements to stress and strain; known units are "
                f"{', '.join(allowed)}."
            )
    units = [label.unit for label in labels if label.quantity in STRESSES]
    if any(units) and not all(units):
        raise InputError(f"{source}: some stress columns have a unit and others none. Give the unit of each.")
    unit = units[0] if units else None
    factors = {"%": 0.01} | {name: size / PASCALS[unit] for name, size in PASCALS.items() if unit}
    return [factors.get(label.unit or "", 1.0) for label in labels], unit
