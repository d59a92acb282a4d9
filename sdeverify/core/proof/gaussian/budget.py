"""The limit on a check's work."""

from flint import arb_mat

from sdeverify.core.proof.errors import require

MAX_WORK = 1_000_000_000  # multiplications within a product of matrices, each about 50 ns


PAIR_WORK = 400  # for a value of the normal law, with the few operations around it


class Budget:
    """Counts steps before they are taken, so that a proof is accepted or rejected alike on every machine."""

    def __init__(self) -> None:
        self._left = MAX_WORK

    def spend(self, work: int) -> None:
        self._left -= work
        require(self._left >= 0, "checking it would take more work than the limit allows")

    def product(self, left: arb_mat, right: arb_mat) -> arb_mat:
        self.spend(left.nrows() * (left.ncols() + 4) * (right.ncols() + 4))
        return left * right
