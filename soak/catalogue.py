"""Every family by name, and the case that a family and a seed give."""

from collections.abc import Callable
from functools import partial

from soak.case import Case
from soak.dice import Dice
from soak.disguises import defined, in_other_units, moving
from soak.families.corners import CORNERS
from soak.families.lines import FEATURES, line
from soak.families.spaces import SPACES
from soak.grammar.specs import grammar


def _moving(dice: Dice) -> Case:
    base = dice.pick((line, line, line, FAMILIES["radial"], FAMILIES["goals"]))
    return moving(dice, base(dice))


FAMILIES: dict[str, Callable[[Dice], Case]] = {
    "line": line,
    **{feature: partial(line, feature=feature) for feature in FEATURES},
    "moving": _moving,
    **{family.__name__.replace("_", "-"): family for family in (*CORNERS, *SPACES)},
    "grammar": grammar,
}


def draw(family: str, dice: Dice) -> Case:
    case = FAMILIES[family](dice)
    if case.rewritten or family == "grammar":
        return case
    case = in_other_units(dice, case) if dice.chance(0.2) else case
    return defined(case) if dice.chance(0.1) else case
