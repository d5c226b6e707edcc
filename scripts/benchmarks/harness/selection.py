"""Picks the cases and sizes that `--only` and `--sizes` name."""

from collections.abc import Collection

from protocol.graph.errors import BadInput


def chosen(names: Collection[str], only: str | None) -> list[str]:
    if only is None:
        return list(names)
    beginnings = tuple(only.split(","))
    for each in beginnings:
        if not any(name.startswith(each) for name in names):
            raise BadInput(f"no case begins with {each!r}: the cases are {', '.join(names)}")
    return [name for name in names if name.startswith(beginnings)]


def sizes_within(sizes: str, least: int, most: int) -> list[int]:
    numbers = list(map(int, sizes.split(",")))
    if not least <= min(numbers) <= max(numbers) <= most:
        raise BadInput(f"--sizes must be from {least} to {most} here, not {sizes}")
    return numbers
