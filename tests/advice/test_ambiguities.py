import pytest
from spec_support import line, plane


@pytest.mark.parametrize(
    ("keys", "reading"),
    [
        ({"parameters": "{m: 2}", "unsafe": "x >= 0.4 m"}, "`0.4 m` (line 4) is read as the product `0.4*m`"),
        ({"parameters": "{h: 2}", "horizon": "24 h"}, "the product `24*h`"),
        ({"parameters": "{m: 2, s: 1, v: 3m/s}"}, "the product `3*m`"),
        (
            {
                "variables": "[x, V]",
                "drift": "[-2 V, x]",
                "unsafe": "x >= 5 V + 4",
                "initial": "{x: 0, V: 0}",
            },
            "the product `5*V`",
        ),
        ({"parameters": "{sigma: 1, k: 2}", "diffusion": "[sigma k]"}, "one entry, so one noise"),
        ({"diffusion": "[[1 -x]]"}, "one entry, so one noise"),
        ({"variables": "[x, e]", "drift": "[2e-3*x, 1e-3]"}, "`2e-3` (line 2) is read as one number"),
        ({"parameters": "{d: 1, k: 2.5d-3}"}, "for one number write `2.5e-3`"),
        ({"parameters": "{k: 6-8}"}, "write a range as `[6, 8]`"),
        ({"parameters": "{k: 2 +- 0.1}"}, "a difference"),
        ({"drift": "x^3/2"}, "fractional exponent"),
        ({"drift": "x^2·5"}, "decimal exponent"),
        ({"drift": "2^3^2"}, "from the right"),
        ({"drift": "sin(30)"}, "30 radians"),
        ({"drift": "1.5*10-3"}, "a product less a number"),
        ({"drift": "5×103"}, "a product with no power"),
        ({"parameters": "{h: 2, k: 0.5 /h}"}, "a division by `h`"),
        ({"parameters": "{k: 0.1 - 0.5}"}, "write a range as `[0.1, 0.5]`"),
        ({"drift": "1.234(5)"}, "leave out the uncertainty"),
        ({"unsafe": "x >= 1 ^ x >= 1"}, "join conditions with `and`"),
        ({"calculus": ""}, "read as `ito`"),
        ({"jumps": ""}, "read as no jumps"),
        ({"parameters": "\n  K:\n    - - 1\n    - - 2"}, "with no minus"),
    ],
)
def test_a_reading_with_a_rival_is_noted(keys, reading):
    [note] = line(**keys).notes
    assert reading in note


@pytest.mark.parametrize(
    ("keys", "reading"),
    [
        ({"diffusion": "0.5*[x, y]"}, "one noise, shared"),
        ({"parameters": "{k: [1, 2]}", "drift": "-k*[x, y]"}, "one number `k` from its range"),
        ({"unsafe": "[abs(x) >= 1, abs(y) >= 2]"}, "at the same moment"),
    ],
)
def test_a_shape_with_a_rival_is_noted(keys, reading):
    [note] = plane(**keys).notes
    assert reading in note


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": "{m: 2, g: 9.8}", "drift": "-2*m + 2 g sin(x) - 2x", "unsafe": "x >= 0.4*m"},
        {"parameters": "{k: 1-0.3}", "drift": "2e-3*x + x^2/2 + x^(3/2)*0 + 2^(3^2)"},
        {"diffusion": "[[1 - x]]"},
    ],
)
def test_plain_text_gets_no_note(keys):
    assert line(**keys).notes == ()
