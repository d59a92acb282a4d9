"""Cliques and sign symmetry, which keep the programs small."""

from itertools import combinations_with_replacement

import pytest
from sparse_support import chain

import sdeverify
from sdeverify.core.proof.sparse.conditions import upper_question
from sdeverify.engines.sos.sparse.ansatz import Ansatz
from sdeverify.engines.sos.sparse.attempt import Attempt
from sdeverify.engines.sos.sparse.cliques import chordal_cliques, cover
from sdeverify.engines.sos.sparse.monomials import joined
from sdeverify.engines.sos.sparse.schedule import setup_for
from sdeverify.engines.sos.sparse.symmetry import problem_parities
from sdeverify.numeric.pilot import run_pilot


def test_a_ring_is_covered_by_triangles():
    cliques = chordal_cliques(frozenset((i, (i + 1) % 9)) for i in range(9))
    assert list(map(len, cliques)) == [3] * 7


def test_the_cliques_can_make_every_monomial():
    support = {(0, 0, 0, 1), (1, 2), (2, 3, 3), (4,), (0, 1, 7), (7, 7), (3, 7, 8), (2, 2, 2, 2, 2)}
    cliques = cover(support, linear={7, 8})
    made = {joined(*pair) for each in cliques for pair in combinations_with_replacement(each.basis(), 2)}
    assert support <= made


def test_a_change_of_sign_must_keep_the_sets_too():
    def kinds(unsafe):
        spec = chain(3, unsafe=unsafe, diffusion=[[1, 0, 0], [0, 1, 0], [0, 0, 1]])
        parities = problem_parities(sdeverify.load(spec))
        return [bool(parities.kind(monomial)) for monomial in ((0,), (0, 2), (0, 1, 1))]

    assert kinds("abs(x0) >= 1") == [True, False, True]
    assert kinds("x0 >= 1") == [False, False, False]


@pytest.mark.slow
def test_the_work_of_a_chain_grows_with_its_length():
    def seconds(states):
        problem = sdeverify.load(chain(states))
        question = upper_question(problem)
        setup = setup_for(problem, question, run_pilot(problem, question.start, 0.1))
        return Attempt(setup, Ansatz((problem.horizon,), (1.0,), 10.0, core=2)).seconds

    assert seconds(20) < 2.5 * seconds(10)
