"""The models that come with ocp: one file each."""

from pathlib import Path


def catalogue() -> dict[str, Path]:
    """Each catalogue model's name and file, in alphabetical order."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "_models" if (package / "_models").is_dir() else package.parent / "models"  # wheel or checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}
