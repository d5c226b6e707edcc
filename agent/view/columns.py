"""Plain tables for the terminal."""

from collections.abc import Sequence


def columns(rows: Sequence[Sequence[str]], align: str = ">") -> str:
    """The first column is set to the left, and the others as `align` says."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" + align * len(widths)
    return "\n".join(
        "  ".join(f"{cell:{sides[at]}{widths[at]}}" for at, cell in enumerate(row)).rstrip()
        for row in rows
    )
