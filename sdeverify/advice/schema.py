"""JSON Schemas of a spec, for editors, and of a verdict, for scripts.

The first describes the usual spelling. The reader accepts more, and checks more.
"""

from typing import Any

from sdeverify.core.model.system import LAWS
from sdeverify.core.spec import limits
from sdeverify.core.spec.settings import EFFORTS, METHODS, SOLVER_PATTERN, TEMPLATES

Schema = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_TEXT: Schema = {"type": "string"}
_NUMBER: Schema = {"type": "number"}
_EXPRESSION: Schema = {"type": ["string", "number"]}
_PROBABILITY: Schema = {"type": "number", "minimum": 0, "maximum": 1}


def schemas() -> dict[str, Schema]:
    return {"spec": _spec(), "verdict": _verdict()}


def _spec() -> Schema:
    interval = _list(_EXPRESSION, minItems=2, maxItems=2)
    row = _any(_EXPRESSION, _list(_EXPRESSION))
    vector = _any(_EXPRESSION, _list(row), _mapping(_EXPRESSION))
    matrix = _any(_EXPRESSION, _list(row))
    box = _mapping(_any(_EXPRESSION, interval))
    region = _any(_TEXT, box, _list(_any(_TEXT, box)))
    laws = [
        _record({"law": {"const": law}, **dict.fromkeys(keys, _EXPRESSION)}, required=["law", *keys])
        for law, keys in LAWS.items()
    ]
    jump = _record(
        {
            "rate": _about("Jumps per unit of time.", _EXPRESSION),
            "draw": _about("Numbers drawn anew at each jump, for its size to use.", _mapping(_any(*laws))),
            "size": _about("What a jump adds to each variable.", vector),
        },
        required=["rate", "size"],
    )
    names = _list(_TEXT, minItems=1, maxItems=limits.MAX_VARIABLES, uniqueItems=True)
    keys = {
        "$schema": _TEXT,
        "name": _about("The name in the verdict. Default: the file's stem.", _EXPRESSION),
        "description": _about("Free text.", _TEXT),
        "variables": _about("The names of the states.", _any(_TEXT, names)),
        "parameters": _about(
            "Constants. A list of rows is a matrix. A range [low, high] is constant but unknown.",
            _mapping(matrix),
        ),
        "definitions": _about("Named expressions, which may use states and time.", _mapping(matrix)),
        "disturbances": _about("Inputs that may vary in time within [low, high].", _mapping(interval)),
        "drift": _about("The coefficient of dt for each variable. It may use the time t.", vector),
        "diffusion": _about(
            "A row for each variable and a column for each noise. Leave it out for an ODE.",
            _any(matrix, _mapping(row)),
        ),
        "covariance": _about("The matrix sigma sigma^T, in place of diffusion.", matrix),
        "calculus": _about("How to read the noise.", {"enum": ["ito", "stratonovich"], "default": "ito"}),
        "jumps": _about("Poisson jumps.", _any(jump, _list(jump, maxItems=limits.MAX_JUMPS))),
        "domain": _about("A path stops when it leaves this set. Default: everything.", region),
        "initial": _about("Where a path may start: a condition, a list that all hold, or a box.", region),
        "initial_distribution": _about(
            "uniform bounds the average over the initial box.",
            {"enum": ["worst-case", "uniform"], "default": "worst-case"},
        ),
        "unsafe": _about("The states to avoid, taken within the domain.", region),
        "goal": _about("A path fails unless it gets here by the horizon, without mishap.", region),
        "horizon": _about(
            "How long to watch: a number, or inf.",
            {"type": ["string", "number", "null"], "exclusiveMinimum": 0, "default": "inf"},
        ),
        "threshold": _about(
            "The claim to decide: the probability of failure is at most this.",
            _PROBABILITY | {"type": ["string", "number", "null"]},
        ),
        "search": _about("How to look for a proof. Each key is also a flag, which wins.", _search(matrix)),
    }
    return {
        "$schema": _DIALECT,
        "title": "sdeverify spec",
        **_record(keys, required=["variables", "drift", "initial"]),
        "anyOf": [{"required": ["unsafe"]}, {"required": ["goal"]}],
        "not": {"required": ["diffusion", "covariance"]},
    }


def _search(matrix: Schema) -> Schema:
    degree = {"type": "integer", "minimum": 1, "maximum": limits.MAX_CERTIFICATE_DEGREE}
    keys = {
        "method": _about("The kind of proof.", {"enum": list(METHODS)}),
        "template": _about("The shape of the barrier.", {"enum": list(TEMPLATES)}),
        "degree": _about("The degree of every certificate searched.", _any({"const": "auto"}, degree)),
        "rate": _about("The tail's rate of decay: auto, a number or a square matrix.", matrix),
        "split_time": _about("Where the finite part ends and the tail starts.", _EXPRESSION),
        "tail": _about("Choose the split time so that the tail is at most this.", _EXPRESSION),
        "width": _about("With no threshold, stop once upper <= (1 + width) lower.", _EXPRESSION),
        "effort": _about("How much work to spend.", {"enum": list(EFFORTS), "default": "normal"}),
        "solver": _about("cvxopt, picos or picos:NAME.", _TEXT | {"pattern": f"^({SOLVER_PATTERN})$"}),
    }
    return _record(keys, required=[])


def _verdict() -> Schema:
    """Open to more keys, since later versions may add them."""
    seconds = {"type": "number", "minimum": 0}
    position = {"type": "integer", "minimum": 1}
    tail = _open_record({"alpha": _NUMBER, "rate": _NUMBER, "bound": _NUMBER})
    result = _open_record(
        {"method": _TEXT, "upper_bound": _PROBABILITY, "seconds": seconds},
        template=_TEXT,
        degree={"type": "integer"},
        split_time=_NUMBER,
        finite_bound=_about(
            "The bound on failing, or on leaving the box of the head barrier, by T.", _NUMBER
        ),
        tail=_about("P(stay in that box up to T, and first fail later) <= alpha exp(-rate T).", tail),
        reason=_about("Why the method proved nothing.", _TEXT),
    )
    error = _open_record({"message": _TEXT}, line=position, column=position, internal={"type": "boolean"})
    keys = {
        "format": {"const": 1},
        "name": _TEXT,
        "spec": _about("The path of the spec.", _or_null(_TEXT)),
        "verdict": {"enum": ["safe", "bounded", "unknown", "unsafe", "rejected", "error"]},
        "upper_bound": _about("Proved, and rounded up.", _PROBABILITY),
        "lower_bound": _about("Proved, and rounded down.", _PROBABILITY),
        "horizon": _about("null is infinite.", _or_null(_NUMBER)),
        "threshold": _or_null(_PROBABILITY),
        "parameters": _about("Exact values, as text.", _mapping(_TEXT)),
        "question": _about("reach-avoid if the spec has a goal.", {"enum": ["safety", "reach-avoid"]}),
        "start": _about("Which probability over the initial set.", {"enum": ["worst-case", "average"]}),
        "witness": _about("The initial state of the lower bound.", _or_null(_mapping(_NUMBER))),
        "method": _about("The method of the upper bound.", _or_null(_TEXT)),
        "certificate": _about("The path of the saved certificate.", _or_null(_TEXT)),
        "results": _about("The best of each method that ran.", _list(result)),
        "notes": _list(_TEXT),
        "seconds": seconds,
        "version": _TEXT,
    }
    return {"$schema": _DIALECT, "title": "sdeverify verdict", **_open_record(keys, error=error)}


def _about(description: str, schema: Schema) -> Schema:
    return {"description": description, **schema}


def _any(*options: Schema) -> Schema:
    return {"anyOf": list(options)}


def _or_null(schema: Schema) -> Schema:
    return schema | {"type": [schema["type"], "null"]}


def _list(items: Schema, **rules: object) -> Schema:
    return {"type": "array", "items": items, **rules}


def _mapping(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _record(keys: dict[str, Schema], required: list[str]) -> Schema:
    return {"type": "object", "properties": keys, "required": required, "additionalProperties": False}


def _open_record(required: dict[str, Schema], **optional: Schema) -> Schema:
    return {"type": "object", "properties": required | optional, "required": list(required)}
