"""Specs past each limit, with a word of the refusal. Each is made on demand, as some are large."""

from spec_support import text_of

NAMES = [f"x{i}" for i in range(30)]
WIDE = {"variables": f"[{', '.join(['x', *NAMES])}]", "drift": f"[{', '.join(['0'] * 31)}]"}
TOTAL = f"({' + '.join(NAMES)})"


def numbered(pattern, count, joint=", "):
    return joint.join(pattern.format(i=i, next=i + 1) for i in range(count))


def alias_bomb():
    return "a0: &a0 [x, x]\n" + numbered("a{next}: &a{next} [*a{i}, *a{i}, *a{i}]", 30, "\n")


OVERSIZED = {
    "file": (lambda: b"#" * 16_000_001, "16 MB"),
    "documents": (lambda: "---\n" * 4_000_000, "100,000 specs"),
    "json objects": (lambda: "{}" * 8_000_000, "100,000 specs"),
    "characters": (lambda: text_of(description="a " * 7_000_000), "200,000 characters"),
    "values": (lambda: text_of(drift=f"[{'0, ' * 60_000}]"), "10,000 values"),
    "nesting": (lambda: text_of(drift="[" * 90_000 + "]" * 90_000), "nested"),
    "json nesting": (lambda: '{"drift": ' + "[" * 90_000 + "]" * 90_000 + "}", "nested"),
    "alias bomb": (alias_bomb, "aliases written out"),
    "long alias": (lambda: f"a: &a {'x' * 19_000}\nb: [{'*a, ' * 900}]", "aliases written out"),
    "aliases": (lambda: f"a: &a x\nb: [{'*a, ' * 1_001}]", "1,000 aliases"),
    "expression": (lambda: text_of(drift="x+" * 20_000 + "x"), "20,000 characters"),
    "brackets": (lambda: text_of(drift="(" * 5_000 + "x" + ")" * 5_000), "nested"),
    "signs": (lambda: text_of(drift="-" * 5_000 + "x"), "nested"),
    "exponent": (lambda: text_of(drift="x^999999"), "exponent"),
    "tower": (lambda: text_of(drift="9^9^9"), "exponent"),
    "degree": (lambda: text_of(drift="(x^100)^100"), "degree"),
    "literal": (lambda: text_of(drift="1" * 10_000), "300 digits"),
    "literal exponent": (lambda: text_of(drift="1e999999999"), "exponent"),
    "magnitude": (lambda: text_of(drift="(9^300)^300"), "1e300"),
    "function value": (lambda: text_of(drift="exp(exp(exp(3)))"), "1e300"),
    "digits": (lambda: text_of(drift="0.999^1000"), "1,000 digits"),
    "squaring": (lambda: text_of(parameters=f"{{a0: 0.9, {numbered('a{next}: a{i}^2', 99)}}}"), "digits"),
    "denominators": (lambda: text_of(drift=numbered("x/(1e99 + {i})", 900, "+")), "1,000 digits"),
    "monomials": (lambda: text_of(**WIDE, unsafe=f"{TOTAL}^50 >= 1"), "terms"),
    "work": (lambda: text_of(**WIDE, unsafe=f"[{numbered(TOTAL + '^3 >= {i}', 500)}]"), "steps"),
    "long sums": (
        lambda: text_of(parameters=f"{{{numbered('a{i}: ' + '1+' * 9_000 + '{i}', 10)}}}"),
        "steps",
    ),
    "variables": (lambda: text_of(variables=f"[{numbered('x{i}', 65)}]"), "64 variables"),
    "parameters": (lambda: text_of(parameters=f"{{{numbered('a{i}: 1', 1_001)}}}"), "1,000 parameters"),
    "definitions": (lambda: text_of(definitions=f"{{{numbered('a{i}: 1', 1_001)}}}"), "1,000 definitions"),
    "nested definitions": (
        lambda: text_of(definitions=f"{{a0: x, {numbered('a{next}: a{i}^2 + x', 99)}}}"),
        "limit",
    ),
    "doubling": (
        lambda: text_of(definitions=f"{{a0: x, {numbered('a{next}: [a{i}, a{i}]', 99)}}}"),
        "256 rows",
    ),
    "matrix products": (lambda: text_of(drift="eye(256)*" * 100 + "x"), "steps"),
    "disturbances": (lambda: text_of(disturbances=f"{{{numbered('d{i}: [0, 1]', 17)}}}"), "16 disturbances"),
    "noises": (lambda: text_of(diffusion=f"[[{numbered('{i}', 257)}]]"), "256 noises"),
    "jumps": (lambda: text_of(jumps=f"[{numbered('{{rate: 1, size: {i}}}', 65)}]"), "64 jumps"),
    "terms": (lambda: text_of(drift=numbered("sin({next}*x)", 129, "+")), "128 non-polynomial"),
    "roots": (lambda: text_of(drift=f"({numbered('sqrt({next})', 60, '+')})^9"), "limit"),
    "pieces": (lambda: text_of(**WIDE, unsafe=f"[{numbered('abs(x{i}) >= 1', 30)}]"), "256 pieces"),
    "constraints": (
        lambda: text_of(**WIDE, unsafe=numbered("abs(x{i})", 30, "+") + " <= 1"),
        "512 constraints",
    ),
    "many constraints": (lambda: text_of(unsafe=f"[{numbered('x >= {i}', 513)}]"), "512 constraints"),
}
