"""The bundled cases: the TOML files in this folder, each described by its first line."""

from pathlib import Path

from ...errors import InputError, suggestion


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def find_case(name: str) -> Path:
    """The file at the path `name`, or else the bundled case of that name."""
    if Path(name).is_file():
        return Path(name)
    if name in (cases := bundled()):
        return cases[name]
    if Path(name).suffix or Path(name).name != name:
        raise InputError(f"There is no case file {name}.")
    raise InputError(f'"{name}" is no file and no bundled case. {suggestion(name, cases)}')
