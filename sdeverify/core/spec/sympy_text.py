"""SymPy's expressions and relations in the spelling of a spec."""

from typing import Any

from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter


class Printer(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Pi(self, _: Any) -> str:
        return "π"

    def _print_Float(self, number: Any) -> str:
        """The shortest decimal of a double, as for a Python float."""
        return repr(float(number)) if number._prec == 53 else str(number)

    def _print_Equality(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} == {self._print(relation.rhs)}"

    def _print_And(self, condition: Any) -> str:
        return " and ".join(f"({self._print(part)})" for part in condition.args)

    def _print_Or(self, condition: Any) -> str:
        return " or ".join(f"({self._print(part)})" for part in condition.args)

    def _print_Function(self, call: Any) -> str:
        """A state may be written as a function of time, `x(t)`."""
        if isinstance(call, AppliedUndef) and [str(each) for each in call.args] == ["t"]:
            return str(call.func)
        return str(super()._print_Function(call))
