"""Changes of a model that leave its probability of failure as it is."""

from collections.abc import Sequence
from dataclasses import replace

from soak.case import Case, Jump, exact, point, substitute
from soak.dice import Dice


def in_other_units(dice: Dice, case: Case) -> Case:
    """Each state becomes L x + C, and time becomes T t."""
    lengths = ["1e-6", "0.03", "250", "1e7", *(() if case.uniform else ("pi", "sqrt(2)"))]
    length, centre, time = (
        dice.pick(lengths),
        dice.pick(("0", "0", "-70*L", "1000*L")),
        dice.pick((1e-6, 0.04, 1, 3600)),
    )
    if set(case.start) != set(case.variables):
        return case
    case = case.substituted({name: f"(({name} - C)/L)" for name in case.variables} | {"t": "(t/T)"})
    return replace(
        case,
        parameters=case.parameters | {"L": length, "C": centre, "T": time},
        drift=[f"({each})*L/T" for each in case.drift],
        diffusion=[[f"({each})*L/sqrt(T)" for each in row] for row in case.diffusion],
        jumps=[
            Jump(f"({each.rate})/T", [f"({size})*L" for size in each.size], each.draw) for each in case.jumps
        ],
        start={name: (f"({low})*L + C", f"({high})*L + C") for name, (low, high) in case.start.items()},
        horizon=case.horizon and case.horizon * exact(time),
    )


def moving(dice: Dice, case: Case) -> Case:
    """The first state is seen from a frame that slides or shrinks, so that the sets move."""
    name, size = case.variables[0], dice.number(0.2, 0.8)
    shift, speed, scale = dice.pick(
        (
            (f"{size}*t", f"{size}", "1"),
            (f"{size}*sin(3*t)", f"3*{size}*cos(3*t)", "1"),
            (f"{size}*(1 - exp(-t))", f"{size}*exp(-t)", "1"),
            ("0", f"-{size}*{name}", f"exp(-{size}*t)"),
        )
    )
    case = case.substituted({name: f"({name} - {shift})" if scale == "1" else f"({name}*exp({size}*t))"})
    return replace(
        case,
        drift=[f"({case.drift[0]})*{scale} + {speed}", *case.drift[1:]],
        diffusion=[[f"({each})*{scale}" for each in case.diffusion[0]], *case.diffusion[1:]],
        jumps=[replace(each, size=[f"({each.size[0]})*{scale}", *each.size[1:]]) for each in case.jumps],
    )


def followed(dice: Dice, case: Case, count: int) -> Case:
    """With a chain of more states, which the first drives and which affect nothing."""
    names = [f"z{i + 1}" for i in range(count)]
    leaders = [case.variables[0], *names]
    shared = [str(dice.pick((0, 0, 0.3))) for _ in case.diffusion[0]]
    return replace(
        case,
        variables=case.variables + names,
        drift=case.drift
        + [f"{leader} - {dice.number(0.5, 2)}*{z}" for leader, z in zip(leaders, names, strict=False)],
        diffusion=[[*row, "0"] for row in case.diffusion]
        + [[*shared, str(dice.pick((0, 0.5)))] for _ in names],
        jumps=[replace(each, size=each.size + ["0"] * count) for each in case.jumps],
        start=case.start | point(**dict.fromkeys(names, 0)),
    )


def sheared(dice: Dice, case: Case) -> Case:
    """New coordinates y, in which each old x[i] is y[i] + c[i] y[i + 1]."""
    names = case.variables
    shears = [dice.pick((-1, -0.5, 0.5, 1)) for _ in names[1:]]
    images = {x: f"({x} + ({c})*{y})" for x, c, y in zip(names, shears, names[1:], strict=False)}

    def mapped(vector: Sequence[str]) -> list[str]:
        new = [vector[-1]]
        for entry, shear in zip(vector[-2::-1], shears[::-1], strict=True):
            new.insert(0, entry if new[0] == "0" else f"{entry} - ({shear})*({new[0]})")
        return new

    start = {substitute(name, images): ends for name, ends in case.start.items()}
    if case.starts_at_a_point and set(case.start) == set(names):
        start = {x: (y, y) for x, y in zip(names, mapped([case.start[x][0] for x in names]), strict=True)}
    case = case.substituted(images)
    columns = [mapped(column) for column in zip(*case.diffusion, strict=True)]
    return replace(
        case,
        drift=mapped(case.drift),
        diffusion=[[column[i] for column in columns] for i in range(len(names))],
        jumps=[replace(each, size=mapped(each.size)) for each in case.jumps],
        start=start,
    )


def defined(case: Case) -> Case:
    """With the drift given through definitions."""
    definitions = {f"f{i + 1}": each for i, each in enumerate(case.drift)}
    return replace(case, rewritten={"definitions": definitions, "drift": list(definitions)})
