"""A seeded sample of all combinations of work, in which to look for a slow one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from random import Random
from typing import Any

from .streams import PAYLOADS
from .work import SOURCES, TARGETS, Work

# Each option and the values that it is drawn from. `weighted` follows the `pool` that it needs.
_OPTIONS: dict[str, tuple[Any, ...]] = {
    "entropy": (False, True),
    "gap": (False, False, True),
    "metadata": (False, False, True),
    "pool": (1, 1, 1, 4, 8, 64),
    "weighted": (False, True),
    "sticky": (False, False, True),
    "returning": (1, 4),
    "vlan": (None, None, 100),
    "payload": PAYLOADS,
}


def _pairs() -> Iterator[Work]:
    for source, target in product(SOURCES, TARGETS):
        with suppress(ValueError):
            yield Work(source, target)


PAIRS = tuple(_pairs())


def combinations(count: int) -> list[Work]:
    """Each source meets each target once before any pair comes again. A longer sweep begins with the shorter one."""
    random, works = Random(1), list[Work]()
    while len(works) < count:
        for work in random.sample(PAIRS, len(PAIRS)):
            for option, values in _OPTIONS.items():
                with suppress(ValueError):
                    work = replace(work, **{option: random.choice(values)})
            works.append(work)
    return list(dict.fromkeys(works[:count]))
