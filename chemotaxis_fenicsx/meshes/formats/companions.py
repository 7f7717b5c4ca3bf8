"""The other files that a mesh file draws on."""

from pathlib import Path
from xml.etree.ElementTree import ParseError

from .text import xml_root

_INDICES = (".xdmf", ".xmf", ".pvtu", ".pvtp")
_PAIR = (".node", ".ele")


def companions(path: Path) -> list[Path]:
    """Those that exist. A file that cannot be parsed has none, and its reader says why."""
    suffix = path.suffix.lower()
    if suffix in _PAIR:
        named = [
            p for p in path.parent.glob("*") if p.stem == path.stem and p.suffix.lower() in _PAIR
        ]
    elif suffix in _INDICES:
        named = [path.parent / name for name in _names_in(path)]
    else:
        return []
    return sorted(other for other in {*named} - {path} if other.is_file())


def _names_in(index: Path) -> list[str]:
    try:
        elements = [*xml_root(index).iter()]
    except (OSError, ValueError, ParseError):
        return []
    names = [piece.attrib["Source"] for piece in elements if "Source" in piece.attrib]
    for item in elements:
        if (form := item.get("Format", "").upper()) in ("HDF", "BINARY"):
            text = (item.text or "").strip()
            names.append(text.rpartition(":")[0] if form == "HDF" else text)
    return names
