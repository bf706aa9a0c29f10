"""One measured line of the table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measurement, and the target that it is held to, if any."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        """Whether there is a target and the value falls outside it. NaN misses every target."""
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)

    def row(self) -> str:
        """The figure as a row of a Markdown table."""
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        verdict = "MISSED" if self.missed else "met" if target else ""
        number = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return row(self.name, f"{number} {self.unit}".strip(), target, verdict)


def row(name: str, value: str, target: str, verdict: str) -> str:
    return f"| {name:<62} | {value:>20} | {target:<15} | {verdict:<6} |"
