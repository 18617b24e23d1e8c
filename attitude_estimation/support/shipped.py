"""Finds the files that come with the package, however it was installed."""

from pathlib import Path

from attitude_estimation.support.errors import InputError, nearest_hint


def shipped_folder(folder: str) -> Path:
    """Such as `config/scenarios`: in the source tree, or in pip's or colcon's `share`."""
    package = Path(__file__).resolve().parents[1]
    roots = [package.parent, *(prefix / "share" / package.name for prefix in package.parents)]
    for root in roots:
        if (root / "package.xml").is_file() and (root / folder).is_dir():
            return root / folder
    raise InputError(f"this installation lacks its folder {folder}; install {package.name} again")


def shipped_files(folder: str) -> dict[str, Path]:
    """The folder's YAML files, by their bare names."""
    return {path.stem: path for path in sorted(shipped_folder(folder).glob("*.yaml"))}


def find_file(name: str, folder: str) -> Path:
    """The user's own file, or else the shipped one called `NAME` or `folder/NAME.yaml`."""
    path = Path(name)
    is_bare = path.parent in (Path(), Path(folder))
    if not is_bare or (path.exists() and not path.is_dir()):
        return path
    shipped, stem = shipped_files(folder), path.name.removesuffix(".yaml")
    if stem not in shipped:
        raise InputError(f"{name}: no such file, nor a shipped one; {nearest_hint(stem, shipped)}")
    return shipped[stem]
