"""The configs that come with the package."""

from pathlib import Path


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parents[1] / "configs").glob("*.toml"))}
