import json
import pickle
from fractions import Fraction

import numpy
import pytest
import sympy
import yaml
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from spec_support import SHIPPED, line, meaning, plane, read, refusal, symbolic, text_of

from sdeverify.advice.reading import build_problem, load
from sdeverify.core.spec import SpecError, read_documents

SPEC = """\
# Temperatur in °C, gemäß Modell
variables: [x, y]
parameters:
  sigma: 0.1
drift: [y, -x - 0.5*x^3]
diffusion:
  - [0]
  - [sigma]
initial: abs(x) <= 1
unsafe: x >= 2
horizon: inf
search: {split_time: 2}
"""
AS_JSON = yaml.safe_load(SPEC)


@pytest.mark.parametrize(
    "data",
    [
        *(
            SPEC.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        SPEC.encode("cp850"),
        SPEC.replace("\n", "\r\n"),
        SPEC.replace("\n", "\r"),
        SPEC.replace(" ", "\u00a0"),
        SPEC.replace(": ", ":\t").replace("\n", "\t\n"),
        SPEC.replace("drift", "\u200bDrift").replace("unsafe", "UNSAFE").replace("split_time", "Split-Time"),
        SPEC.replace("inf", ".inf"),
        SPEC.replace("inf", "∞"),
        SPEC.replace("inf", "null"),
        SPEC.replace("-x - 0.5*x^3", "−x − 0.5x³").replace("abs(x) <= 1", '"|x| ≤ 1"'),
        f"%YAML 1.2\n---\n{SPEC}...\n# the end\n",
        f"{SPEC}---\n",
        json.dumps(AS_JSON),
        json.dumps(AS_JSON, separators=(",", ":")),
        json.dumps(AS_JSON, indent="\t"),
        json.dumps(AS_JSON, indent=0),
        json.dumps([AS_JSON], indent=2).encode("utf-16"),
        json.dumps(AS_JSON | {"horizon": float("inf"), "$schema": "schema.json"}),
        yaml.safe_dump(AS_JSON, default_flow_style=True),
    ],
    ids=lambda _: "",
)
def test_a_spec_means_the_same_however_it_was_saved(data):
    assert meaning(read(data)) == meaning(read(SPEC))


def test_a_mapping_means_the_same_as_its_file():
    mapping = AS_JSON | {"name": "model", "diffusion": numpy.array([[0], [0.1]]), "horizon": float("inf")}
    problem = load(mapping | {"parameters": {"sigma": Fraction(1, 10)}})
    assert meaning(problem) == meaning(read(SPEC)) == meaning(read(problem.text))
    assert str(refusal(load, mapping | {"drift": ["y", "z"]})).startswith("drift[1]: unknown name `z`")


def test_load_names_the_file(tmp_path):
    path = tmp_path / "tank.yaml"
    assert "cannot read" in str(refusal(load, path))
    path.write_text(SPEC, encoding="utf-8")
    problem = load(path)
    assert (problem.name, problem.path, problem.text) == ("tank", str(path), SPEC)
    path.write_text(f"{SPEC}---\n{SPEC}", encoding="utf-8")
    assert "2 specs" in str(refusal(load, path))


def test_text_beyond_the_basic_plane_survives_json():
    assert read(json.dumps(AS_JSON | {"name": "𝜎 <b>"})).name == "𝜎 <b>"


@pytest.mark.parametrize(
    "data",
    [
        f"{SPEC}---\ndrift: [unclosed\n---\n{SPEC}",
        f'{json.dumps(AS_JSON)}\n{{"drift": [\n{json.dumps(AS_JSON)}\n',
        json.dumps([AS_JSON, {"drift": 1}, AS_JSON]),
        "\n".join(json.dumps(each, indent=2) for each in (AS_JSON, {"drift": 1}, AS_JSON)),
    ],
    ids=["yaml", "json-lines", "json-array", "jq"],
)
def test_a_broken_spec_costs_only_itself(data):
    first, broken, last = pickle.loads(pickle.dumps(read_documents(data.encode(), "batch.txt")))
    assert (build_problem(first).name, build_problem(last).name) == ("batch-1", "batch-3")
    assert refusal(build_problem, broken).path == "batch.txt"


@pytest.mark.parametrize(
    "data",
    [
        text_of(drift="[-x + Q]"),
        text_of(drift='["-x +   Q"]'),
        text_of(drift="\n  - -x\n    + 2*Q"),
        text_of(drift=">\n  -x\n  + Q"),
        SPEC + "---\n" + text_of(unsafe="x² ≥ Q"),
        json.dumps([AS_JSON, AS_JSON | {"unsafe": "x >= Q"}]),
        json.dumps([AS_JSON, AS_JSON | {"unsafe": "x >= Q"}], indent=2),
    ],
    ids=lambda _: "",
)
def test_an_error_points_at_its_cause(data):
    error = pickle.loads(pickle.dumps(refusal(build_problem, read_documents(data.encode(), "a.yaml")[-1])))
    assert data.split("\n")[error.line - 1][error.column - 1] == "Q"
    assert str(error).startswith(f"a.yaml:{error.line}:{error.column}: unknown name `Q`")


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"initial": "|x| <= 1"}, '`"|x| <= 1"`'),
        ({"initial": "[|x| <= 1, x >= 0]"}, '`"|x| <= 1"`'),
        ({"initial": "\n  - |x| <= 1"}, '`"|x| <= 1"`'),
        ({"parameters": "\n\tk: 1"}, "indent with spaces"),
        ({"parameters": "{k: 0,5}"}, "0.5"),
        ({"parameters": "\n  k: 0,5"}, "0.5"),
        ({"parameters": "{k:1}"}, "`k: 1`"),
        ({"parameters": "{k: 1, k: 2}"}, "duplicate"),
        ({"drift": "[-0,5*x]"}, "0.5"),
        ({"drift": "- x"}, "`-x`"),
        ({"drift": "[-x"}, "not closed"),
        ({"drift": "!x 1"}, "tag"),
        ({"diffusion": "[[0,5]]"}, "0.5"),
        ({"diffusion": "[1,5*x]"}, "1.5"),
        ({"initial": "[x <= 0,5]"}, "0.5"),
        ({"initial": "{x: 0,5}"}, "0.5"),
        ({"initial": "{x: [0,5, 1]}"}, "0.5"),
        ({"initial": '"x <= 1'}, "never closed"),
        ({"Drift": "[x]"}, "duplicate key"),
        ({"difusion": "1"}, "did you mean `diffusion`"),
        ({"noise": "1"}, "did you mean `diffusion`"),
        ({"degree": "4"}, "under `search`"),
        ({"search": "{horizon: 4}"}, "top level"),
        ({"calculus": "stratanovich"}, "did you mean `stratonovich`"),
        ({"parameters": "{sigma: 1}", "diffusion": "sigam"}, "did you mean `sigma`"),
        ({"diffusion": "[0; sigma]"}, "`[[0], [sigma]]`"),
        ({"parameters": "{A: [0 1; -2 -3]}"}, "`[[0, 1], [-2, -3]]`"),
        ({"drift": "A*[x; 1]"}, "`[[x], [1]]`"),
        ({"horizon": "5 s"}, "units are not read"),
        ({"parameters": "{\n  // gain\n  k: 1}"}, "no comment"),
        ({"target": "x >= 1"}, "did you mean `goal`"),
        *(({"diffusion": row}, "put a comma") for row in ("[[1 -2]]", "[1 -2]", "[[0 x]]", "{x: [1 +2]}")),
        ({"unsafe": None}, "`unsafe` is missing"),
    ],
)
def test_a_slip_of_typing_is_shown_its_fix(keys, fix):
    error = refusal(line, **keys)
    assert fix in error.message
    assert error.line and error.column


@pytest.mark.parametrize("diffusion", ["[[0,5], [0,3]]", "[[0,5, 0], [0, 0,5]]", "[[0], [0,5]]"])
def test_decimal_commas_that_fit_the_shape_of_a_matrix_are_still_caught(diffusion):
    assert "0.5" in refusal(plane, diffusion=diffusion).message


def test_commas_and_brackets_within_an_expression_need_no_quotes():
    keys = {"definitions": "{u: clip(-K*[x, y], -1, 1)}", "drift": "[max(x, y), u]  # :( [a, b]"}
    quoted = {"definitions": '{u: "clip(-K*[x, y], -1, 1)"}', "drift": '["max(x, y)", u]'}
    first, second = (plane(parameters="{K: [[1, 2]]}", **each) for each in (keys, quoted))
    assert first.system == second.system
    assert line(description="a (b, c) d*[e, f]").description == "a (b, c) d*[e, f]"


def test_a_mapping_may_hold_sympy_and_numpy():
    x, v, k = sympy.symbols("x v k")
    state = sympy.Matrix([x, v])
    problem = load(
        {
            "variables": state,
            "parameters": {k: numpy.float64(0.1), "A": numpy.array([[0, 1], [-2, 0]])},
            "definitions": {"push": sympy.Max(-1, sympy.Abs(x) ** sympy.Rational(1, 3)) * sympy.E},
            "drift": "A @ [x, v] + [0, push]",
            "diffusion": sympy.diag(k, sympy.sqrt(2) * sympy.pi * 0.30000000000000004),
            "domain": {x: sympy.Interval(-9, sympy.oo), v: [-sympy.oo, numpy.int64(9)]},
            "initial": sympy.And(sympy.Eq(x, 0), sympy.Eq(v, sympy.Float(0.1 + 0.2))),
            "unsafe": sympy.Or(x >= 2, sympy.And(v < -1, x < 0)),
            "horizon": sympy.oo,
        }
    )
    written = line(
        variables="[x, v]",
        definitions="{push: exp(1)*max(-1, abs(x)^(1/3))}",
        drift="[v, push - 2*x]",
        diffusion="diag(0.1, 0.30000000000000004*sqrt(2)*pi)",
        domain="[x >= -9, v <= 9]",
        initial="{x: 0, v: 0.30000000000000004}",
        unsafe="x >= 2 or (v <= -1 and x <= 0)",
    )
    for first, second in zip(problem.system.coefficients(), written.system.coefficients(), strict=True):
        assert sympy.expand(symbolic(problem, first) - symbolic(written, second)) == 0
    for key in ("domain", "initial", "unsafe"):
        first, second = (
            {frozenset(c.key() for c in piece) for piece in getattr(p.sets, key)} for p in (problem, written)
        )
        assert first == second
    assert problem.horizon is None


def test_sympy_s_e_is_not_taken_for_a_state():
    spec = {"variables": ["E"], "drift": [sympy.sympify("-2*E")], "initial": "E == 0", "unsafe": "E >= 1"}
    assert "Euler" in refusal(load, spec).message


def test_a_tight_comma_in_a_range_parts_its_ends():
    assert line(unsafe="{x: [1,5]}").sets == line(unsafe="1 <= x <= 5").sets


def test_a_code_page_is_never_guessed_in_maths():
    assert "UTF-8" in refusal(read, text_of(drift="-x²").encode("cp1252")).message
    assert "UTF-8" in read(text_of(description="Größe").encode("cp1252")).notes[0]


def test_aliases_and_exact_numbers():
    problem = line(parameters="{a: &tenth 0.1, b: *tenth}", horizon="010", threshold="1e-3")
    assert (problem.parameters["b"], problem.horizon, problem.threshold) == ("1/10", 10, fmpq(1, 1000))


@pytest.mark.parametrize(
    "data", [b"", b"# nothing\n", b"[]", b"\x89PNG\r\n\x1a\n\0\0\0\r", b"words", b"- a\n- b"]
)
def test_what_is_no_spec_is_refused(data):
    assert refusal(read, data).path == "model.yaml"


SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=250)
SCRAPS = [
    *"[]{}:,-|>&*!#\"'\\\t\n 019xt^/()?%",
    "---\n",
    ": ",
    "- ",
    "\n  ",
    "pi",
    "sqrt(",
    "\x85",
    "1e300",
    "inf",
]


def reads_or_refuses(build):
    try:
        problem = build()
    except SpecError as error:
        assert error.message.isprintable()
    else:
        assert len(problem.system.drift) == len(problem.variables)


@SEEDED
@given(st.sampled_from(SHIPPED), st.data())
def test_a_damaged_file_gives_a_problem_or_a_clean_error(path, data):
    text = b"\n".join(row for row in path.read_bytes().split(b"\n") if not row.startswith(b"#"))
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        scrap = data.draw(st.sampled_from(SCRAPS).map(str.encode) | st.binary(max_size=2))
        text = text[:start] + scrap + text[start + data.draw(st.integers(0, 3)) :]
    reads_or_refuses(lambda: build_problem(read_documents(text, "model.yaml")[0]))


WORDS = st.sampled_from(
    [
        "x",
        "y",
        "rate",
        "size",
        "draw",
        "law",
        "normal",
        "[x, y]",
        "degree",
        "x >= 1",
        "uniform",
        "auto",
        "",
        "sqrt(x)",
        "1/y",
    ]
)
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers(-2, 3) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)
KEYS = [
    *AS_JSON,
    "covariance",
    "jumps",
    "definitions",
    "goal",
    "disturbances",
    "domain",
    "initial_distribution",
    "threshold",
    "name",
]


@SEEDED
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key_gives_a_problem_or_a_clean_error(key, value):
    reads_or_refuses(lambda: load(AS_JSON | {"diffusion": None} | {key: value}))
