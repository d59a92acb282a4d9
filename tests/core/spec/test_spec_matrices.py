import pytest
import sympy
from spec_support import line, plane, read, refusal, symbolic, text_of

MATRICES = "{A: [[0, 1], [-2, -3]], B: [[0], [1]], K: [[4, 5]], P: [[2, 1], [1, 3]]}"
x, y = sympy.symbols("x y")
A, B, K, P = map(sympy.Matrix, ([[0, 1], [-2, -3]], [0, 1], [[4, 5]], [[2, 1], [1, 3]]))
X = sympy.Matrix([x, y])


def controlled(**keys):
    return plane(**{"parameters": MATRICES, "definitions": "{X: [x, y]}"} | keys)


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        ("(A - B*K)*[x, y]", (A - B * K) * X),
        ("A @ X - B @ K @ X/2", A * X - B * K * X / 2),
        ("A'*X + K.T", A.T * X + K.T),
        ("(X'*P*X)*B", B * (X.T * P * X)),
        ("X'P X B", B * (X.T * P * X)),
        ("diag(1, 2)*X + diag(X)*X - 3*eye(2)*X", [x**2 - 2 * x, y**2 - y]),
        ("X.*X.^2 + X./[2, 4]", [x**3 + x / 2, y**3 + y / 4]),
        ("np.array([[1, 2], [3, 4]]) @ X", [x + 2 * y, 3 * x + 4 * y]),
        ("[y, -K*X]", [y, -4 * x - 5 * y]),
        ("[[y], [x]]", [y, x]),
        ("sin(X)", [sympy.sin(x), sympy.sin(y)]),
        ('"[[B, K\']]*X"', B * x + K.T * y),
    ],
)
def test_matrix_arithmetic_agrees_with_sympy(drift, expected):
    problem = controlled(drift=drift)
    assert [symbolic(problem, entry) for entry in problem.system.drift] == list(map(sympy.expand, expected))


def test_noise_jumps_and_sets_take_matrices():
    problem = controlled(
        diffusion="0.5*A",
        jumps="{rate: 1, size: -B*y}",
        initial="[x, y] == [0, 0]",
        domain="A*X <= [7, 8]",
        unsafe="[x, y]'*P*[x, y] >= 9",
    )
    written = plane(
        diffusion="[[0, 0.5], [-1, -1.5]]",
        jumps="{rate: 1, size: [0, -y]}",
        domain="[y <= 7, -2x - 3y <= 8]",
        unsafe="2*x^2 + 2*x*y + 3*y^2 >= 9",
    )
    assert (problem.system, problem.sets) == (written.system, written.sets)
    assert controlled(covariance="P").system.covariance == ((2, 1), (1, 3))


def test_a_matrix_parameter_can_be_set_from_its_own_text():
    spec = text_of(parameters="{K: [[1, 2]], c: [1, 2, 3]}", drift="K*[x, 1]")
    problem = read(spec, parameters={"K": "[[0.5, 2^0.3]]"})
    assert problem.parameters == {"K": "[[1/2, 2^(3/10)]]", "c": "[[1], [2], [3]]"}
    assert read(spec, parameters=problem.parameters).system == problem.system


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drift": "A*K"}, "a 2 by 2 matrix cannot multiply a 1 by 2 matrix"),
        ({"drift": "A*X + K"}, "a 2 by 1 matrix and a 1 by 2 matrix"),
        ({"drift": "A*X + 1"}, "a 2 by 1 matrix and a number"),
        ({"drift": "A"}, "a 2 by 2 matrix for 2 variables (x, y), which need 2 by 1"),
        ({"drift": "{x: X, y: 0}"}, "expected a number, not a 2 by 1 matrix"),
        ({"drift": "X/A"}, "`./`"),
        ({"drift": "X^2"}, "`.^`"),
        ({"diffusion": "K"}, "a 1 by 2 matrix for 2 variables"),
        ({"covariance": "B"}, "2 by 2"),
        ({"unsafe": "abs(X) >= 1"}, "all entries, or any"),
        ({"parameters": "{A: [[1, 2], [3]]}"}, "a number cannot stand below a 1 by 2 matrix"),
        ({"parameters": "{K: [[1 -2]]}"}, "put a comma"),
        ({"parameters": "{K: [[x, 1]]}"}, "`definitions`"),
    ],
)
def test_a_wrong_shape_is_named_and_located(keys, cause):
    error = refusal(controlled, **keys)
    assert cause in error.message and error.line


@pytest.mark.parametrize(
    "keys",
    [
        {"drift": "X + b"},
        {"drift": "[y, b*X]"},
        {"drift": "[y, b'*X]"},
        {"drift": "-diag(b)*X"},
        {"drift": "b.*X"},
        {"diffusion": "0.5*b"},
        {"initial": "X == b"},
        {"parameters": "{b: [2, 1]}"},
    ],
)
def test_a_range_used_as_a_vector_is_shown_the_column(keys):
    assert "`[[a], [b]]`" in refusal(controlled, **{"parameters": "{b: [1, 2]}"} | keys).message


def test_definitions_may_come_in_any_order():
    problem = line(parameters="{a: 2*b, b: 3}", definitions="{u: -a*w, w: x + t}", drift="u", unsafe="w >= a")
    written = line(drift="-6*(x + t)", unsafe="x + t >= 6")
    assert (problem.system, problem.geometry) == (written.system, written.geometry)
    assert problem.parameters == {"a": "6", "b": "3"}


def test_a_long_chain_of_definitions_written_backwards():
    chain = ", ".join(f"a{i}: a{i + 1} + 1" for i in range(999))
    assert line(definitions=f"{{{chain}, a999: x}}", drift="a0").system == line(drift="x + 999").system


def test_circular_definitions_are_named():
    error = refusal(line, definitions="\n  a: 1\n  b: c + a\n  c: sin(b)")
    assert error.message == "a circular definition: `b` uses `c`, which uses `b`" and error.line == 7
    assert "`k` uses `k`" in refusal(line, parameters="{k: 2*k}").message
    assert "already a variable" in refusal(line, definitions="{x: 1}").message
