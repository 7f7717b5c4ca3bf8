"""The case for each combination of the varied values, and the checks that need no mesh."""

import difflib
import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ...cases.bundled import find_case
from ...cases.case import read_case
from ...cases.key_hints import find_key
from ...cases.keys import SECTIONS
from ...cases.notices import unused_parameters
from ...cases.tables import Table
from ...cases.toml_text import apply_override, parse_toml, read_text
from ...errors import InputError, located
from ..pool.inputs import SweptCase, checksum_of, files_of
from .values import meaning

MAX_RUNS = 10_000

type Identity = frozenset[tuple[str, str | float]]


def identity_of(values: Mapping[str, str]) -> Identity:
    return frozenset((key, meaning(typed)) for key, typed in values.items())


@dataclass(frozen=True)
class Point:
    """One combination of values as typed. It has a `case`, or else a `refusal`."""

    values: dict[str, str]
    case: SweptCase | None
    refusal: str
    files: dict[str, str]  # By key, the checksum of each file that the case reads.

    @property
    def identity(self) -> Identity:
        return identity_of(self.values)


@dataclass(frozen=True)
class Grid:
    """All combinations, with the last key changing fastest."""

    source: str
    keys: list[str]
    points: list[Point]
    settings: dict[str, str]  # By dotted key, what the file and the overrides give to all runs.
    inputs: set[Path]  # The case file, and all that its runs read.
    notices: list[str]

    @property
    def name(self) -> str:
        return Path(self.source).stem


def read_grid(source: str, vary: Mapping[str, Sequence[str]], overrides: Sequence[str]) -> Grid:
    path = find_case(source)
    with located(source):
        given = parse_toml(read_text(path))
        for assignment in overrides:
            apply_override(given, assignment, SECTIONS)
    settings = dict(_flattened(given))
    _check_request(vary, settings)
    if "output.picture" not in settings:  # A picture takes longer than a small run.
        overrides = ["output.picture=false", *overrides]
    checksum = functools.cache(checksum_of)
    points = [
        _point(path, source, overrides, dict(zip(vary, values, strict=True)), checksum)
        for values in product(*vary.values())
    ]
    if not any(point.case for point in points):
        raise InputError(points[0].refusal)
    _check_new_parameters(source, vary, given)
    shared = {key: value for key, value in settings.items() if key not in vary}
    notices = [f"{source}: {notice}" for notice in _idle_keys(list(vary), points)]
    inputs = {Path(file) for p in points if p.case for file in files_of(p.case).values()}
    return Grid(source, list(vary), points, shared, {path.resolve(), *inputs}, notices)


def _flattened(table: Table, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False, default=str)


def _check_request(vary: Mapping[str, Sequence[str]], settings: Mapping[str, str]) -> None:
    if not vary:
        raise InputError("Name a key to vary, as in --vary parameters.chi=1,2,4.")
    for key, values in vary.items():
        if "." not in key or "=" in key or not all(key.split(".")):
            found = find_key(key, SECTIONS) or ("parameters", "chi")
            example = next((k for k in settings if k.endswith(f".{key}")), ".".join(found))
            raise InputError(f'"{key}" cannot be varied. Write section.key, as in "{example}".')
        if not values:
            raise InputError(f"{key} has no values.")
    if (count := math.prod(map(len, vary.values()))) > MAX_RUNS:
        raise InputError(f"These values make {count:,} runs. The limit is {MAX_RUNS:,}.")
    for key, values in vary.items():
        seen = set()
        for value in values:
            if meaning(value) in seen:
                raise InputError(f"{key} has the value {value} twice. Is there a decimal comma?")
            seen.add(meaning(value))


def _point(
    path: Path,
    source: str,
    overrides: Sequence[str],
    values: dict[str, str],
    checksum: Callable[[str], str],
) -> Point:
    try:
        case = read_case(path, source, [*overrides, *map("=".join, values.items())])
    except InputError as error:
        return Point(values, None, str(error), {})
    files = {key: checksum(file) for key, file in files_of(case).items()}
    return Point(values, SweptCase(**vars(case), checksums=files), "", files)


def _check_new_parameters(source: str, vary: Mapping[str, Sequence[str]], given: Table) -> None:
    """A parameter that is new, unused and nearly one of the case's own is misspelt."""
    declared = {name.lower(): name for name in given.get("parameters", {})}
    formulas = given | {"varied": {key: list(values) for key, values in vary.items()}}
    for section, _, name in (key.partition(".") for key in vary):
        if section != "parameters" or name in declared.values():
            continue
        nearest = difflib.get_close_matches(name.lower(), declared, n=1)
        if nearest and any(unused_parameters(formulas, [name], {})):
            raise InputError(
                f'{source}: [parameters] has no key "{name}". '
                f'Did you mean "{declared[nearest[0]]}"?'
            )


def _idle_keys(keys: Sequence[str], points: Sequence[Point]) -> Iterator[str]:
    """Of keys whose values all give the same case, since another key takes their place."""
    for key in keys:
        lines: dict[tuple[str, ...], list[Any]] = defaultdict(list)
        for point in points:
            if point.case:
                others = tuple(value for name, value in point.values.items() if name != key)
                lines[others].append(point.case.tables)
        pairs = [(line[0], other) for line in lines.values() for other in line[1:]]
        if pairs and all(first == other for first, other in pairs):
            yield f"{key} is varied in vain, since all its values give the same case."
