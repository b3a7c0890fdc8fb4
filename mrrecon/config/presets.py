"""The commented configs that ship with the package. They hold every default."""

from pathlib import Path

DEFAULT = "nls"

_HERE = Path(__file__).parent
# A wheel carries the presets inside the package, and a checkout at its top level.
FOLDER = _HERE / "preset_files" if (_HERE / "preset_files").is_dir() else _HERE.parents[1] / "configs"


def preset_names() -> list[str]:
    """List the presets, each of which is the file NAME.yaml."""
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def preset_text(name: str) -> str:
    """Read a preset's YAML, with its comments."""
    return (FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
