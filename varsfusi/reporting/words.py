"""Words that titles, reports and messages share."""

from collections.abc import Sequence

CORRECTIONS = {
    "fdr": "corrected for the false discovery rate",
    "bonferroni": "Bonferroni-corrected",
    "permutation": "family-wise, by permutation",
    "cluster": "family-wise, by cluster extent",
    "none": "uncorrected",
}


def labelled(text: str, simulated: bool) -> str:
    """Whatever shows simulated data says so."""
    return f"{text} (simulated)".lstrip() if simulated else text


def significance(alpha: float, correction: str) -> str:
    return f"p < {alpha:g}, {CORRECTIONS[correction]}"


def counted(count: int, noun: str) -> str:
    """`1 run`, `2 runs`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
