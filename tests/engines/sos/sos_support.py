"""Searches by sums of squares alone, since other engines would answer small problems first."""

from pathlib import Path

import sdeverify
from sdeverify.core.spec import with_search
from sdeverify.search.schedule import verdicts

SPECS = Path(__file__).parents[3] / "specs"


def search(spec, cores=1, **settings):
    *_, verdict = verdicts(with_search(sdeverify.load(spec), settings), cores, engines=["sos"])
    return verdict


def check(spec, **settings):
    return search(spec, **({"effort": "quick"} | settings))


def line(drift, noise, initial, unsafe, **rest):
    spec = {
        "variables": ["x"],
        "drift": [drift],
        "diffusion": [[noise]],
        "initial": initial,
        "unsafe": unsafe,
    }
    return {key: value for key, value in (spec | rest).items() if value is not None}
