"""What the label of a column says: quantity, component and unit."""

import functools
import re
from dataclasses import dataclass, replace

from ..data.units import PASCALS
from .quantities import FORCES, LENGTHS, plain
from .words import Meaning, is_remark, meaning_of_symbol, meaning_of_words

# Each in the order of preference, where a file has several.
STRAINS = ("F", "C", "E", "engineering", "log", "gamma")
STRESSES = ("P", "S", "cauchy")
DEFORMATIONS = (*STRAINS, "J", "volumetric", "displacement", "size")
LOADS = (*STRESSES, "pressure", "force")
UNNAMED = 9  # the rank of a column that only its unit explains

_STRESS = {unit.lower(): unit for unit in PASCALS} | {"mpa": "MPa", "kg/cm2": "kgf/cm2"}
_STRESS |= {"n/m2": "Pa", "j/m3": "Pa", "kn/m2": "kPa", "kj/m3": "kPa", "kn/mm2": "GPa", "j/mm3": "GPa"}
_STRESS |= {"n/mm2": "MPa", "mj/m3": "MPa", "mj/mm3": "MPa", "mn/m2": "MPa", "j/cm3": "MPa"}
_STRESS |= {"mn/mm2": "kPa", "lbf/in2": "psi"}
_UNITS = _STRESS | {"%": "%", "percent": "%", "pct": "%"}
_UNIT = re.compile(rf"(?<![a-z/])(?:in\s+)?({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?![a-z0-9/])")
_RATIO = r"(?:mm/mm|m/m|in/in|cm/cm)"
_NO_UNIT = re.compile(rf"[-–—1/]?|{_RATIO}|none|dimensionless|unitless")
_BRACKET = re.compile(r"[(\[{]+([^()\[\]{}]*)[)\]}]+\s*$")
_LAST_WORD = re.compile(r"(?:\s+in\s+|[\s_/,]+)([a-zμ]+)$")
_MACHINE = FORCES | LENGTHS
FACTOR = re.compile(r"(?:[x×*·]\s*10+|\b10\s*(?:\^|\*\*|[⁻¹²³⁴⁵⁶⁹])|\b1e[+-]?\d)[^()\[\]]*")


@dataclass(frozen=True)
class Label:
    quantity: str  # one of DEFORMATIONS or LOADS; or W, time, set or phase
    index: tuple[int, ...]  # as written, with x, y, z as 1, 2, 3
    unit: str | None = None  # it starts with ? if it is unknown
    certain: bool = True  # false if the quantity is only the usual meaning of the words
    rank: int = 1  # among columns of one quantity, the lowest is preferred: an extensometer to a crosshead
    vague: bool = False  # it has words that are not understood
    compressive: bool = False
    letter: bool = False  # a bare P, which authors use for any stress


@functools.lru_cache(4096)
def parse_label(text: str) -> Label | None:
    """The meaning of a label, or None for a column that is not ours, such as a temperature."""
    if factor := FACTOR.search(text[:200]):  # authors mean it both ways: times it, and divided by it
        label = parse_label(text[: factor.start()].rstrip("([/, "))
        return label and replace(label, unit=f"?{factor[0]}")
    name, unit = _without_unit(text)
    found = _meaning(name, text)
    if unit is None and (bracket := _BRACKET.search(name)) and (found is None or found.vague):
        # What is in a last bracket is a unit that we do not know, or only a remark.
        bare, inside = _meaning(name[: bracket.start()], text), bracket[1].strip()
        if bare and (_NO_UNIT.fullmatch(inside) or bare.quantity == "time"):
            found = bare
        elif bare and not is_remark(inside) and (found is None or len(inside) < 6 or "/" in inside):
            found, unit = bare, f"?{inside}"
    if found is None:
        if unit not in _MACHINE.values() or not name.strip() or not (found := meaning_of_words(name, True)):
            return None
        found = replace(found, rank=UNNAMED)
    if found.quantity == "displacement" and unit is None and re.search(_RATIO, name):
        found = replace(found, quantity="engineering")
    label = Label(found.quantity, found.index, unit, found.certain, found.rank, found.vague)
    return _by_unit(replace(label, compressive=bool(re.search("compress|stauch", name)), letter=found.letter))


def _meaning(name: str, written: str) -> Meaning | None:
    return meaning_of_symbol(name) or meaning_of_words(_with_words_apart(name, written))


def _with_words_apart(name: str, written: str) -> str:
    """XForce is two words, which only its capitals show."""
    for left, right in re.findall(
        r"(?=(\b[XYZ]|[A-Z]?[a-z]{2,})([A-Z][a-z]+|[XYZ](?![a-zA-Z])))", written[:200]
    ):
        name = name.replace((left + right).lower(), f"{left} {right}".lower())
    return name


def _without_unit(written: str) -> tuple[str, str | None]:
    text = plain(written)
    if found := _UNIT.search(text, 1):
        return text[: found.start()] + text[found.end() :], "mPa" if "mPa" in written else _UNITS[found[1]]
    if (found := _BRACKET.search(text)) and found[1].strip() in _MACHINE:
        return text[: found.start()], _MACHINE[found[1].strip()]
    if (found := _LAST_WORD.search(text)) and found[1] in _MACHINE and not re.search(f"{_RATIO}$", text):
        name = text[: found.start()]
        named = _meaning(name, written)
        # The n of stress_n, and the m of lambda_m, are no units.
        if (
            found[1] in ("mm", "kn", "mn", "um", "lbf", "gf", "kgf")
            or "," in found[0]
            or (named and named.quantity in ("force", "displacement"))
        ):
            return name, _MACHINE[found[1]]
    return text, None


def _by_unit(label: Label) -> Label | None:
    """A unit says more than a name: Zwick's "Standardkraft" may be in MPa, and its "Dehnung" in mm."""
    if label.quantity in ("time", "set", "phase", "W"):
        return label
    if label.unit in FORCES.values():
        return replace(label, quantity="force", certain=True, index=label.index[:1])
    if label.unit in LENGTHS.values():
        return label if label.quantity == "size" else replace(label, quantity="displacement", certain=True)
    if label.quantity == "force" and label.unit in PASCALS:
        return replace(label, quantity="P", certain=False)
    if label.quantity in ("displacement", "engineering") and label.unit == "%":
        return replace(label, quantity="engineering", certain=True)
    return label


def is_unit(text: str) -> bool:
    text = plain(text).strip("()[]{} ")
    return text in _UNITS or text in _MACHINE or bool(text and _NO_UNIT.fullmatch(text))


def is_header(cells: list[str]) -> bool:
    quantities = [label.quantity for cell in cells[:1000] if (label := parse_label(cell))]
    tensor = sum(quantity in STRAINS for quantity in quantities) > 1
    return tensor or bool({*quantities} & {*DEFORMATIONS} and {*quantities} & {*LOADS, "W"})
