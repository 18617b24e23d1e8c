"""An output folder whose results are replaced only once the new ones are whole."""

import contextlib
import json
import logging
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from attitude_estimation.support.errors import InputError, RunError

LOGGER = logging.getLogger("attitude_estimation")

_MANIFEST = ".written.json"  # tells our files from the user's


@contextlib.contextmanager
def output_folder(
    out: Path, *, inputs: Iterable[Path] = (), names: Iterable[str] = ()
) -> Iterator[Path]:
    """Give an empty folder to write files in, and move them into `out` if nothing is raised.

    An earlier run's results then go, but for `inputs` and any that the user has edited. Enter
    before the work: an `out` that cannot take the files called `names` is refused at once.
    """
    protected = {path.resolve() for path in inputs}
    created: list[Path] = []
    try:
        try:
            created = [folder for folder in (out, *out.parents) if not folder.exists()]
            out.mkdir(parents=True, exist_ok=True)
            _check_free(out, names, protected)
            staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=out))
        except OSError as error:
            reason = (
                "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            )
            raise InputError(f"--out {out}: cannot be used ({reason}); choose another") from None
        try:
            yield staging
            _publish(staging, out, protected)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RunError(f"{out}: the results could not be written ({error})") from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    finally:
        for folder in created:
            with contextlib.suppress(OSError):  # it holds results
                folder.rmdir()


def _check_free(out: Path, names: Iterable[str], protected: set[Path]) -> None:
    for name in names:
        if (out / name).resolve() in protected:
            raise InputError(
                f"--out {out}: the result {name} would replace an input; choose another folder"
            )


def _fingerprint(path: Path) -> list[int]:
    with path.open("rb") as file:
        return [path.stat().st_size, zlib.crc32(file.read(1 << 20))]


def _earlier_results(out: Path) -> dict[str, list[int]]:
    try:
        written = dict(json.loads((out / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return {
        name: mark
        for name, mark in written.items()
        if isinstance(name, str)
        and (out / name).parent.resolve().is_relative_to(out.resolve())
        and (out / name).is_file()
        and _fingerprint(out / name) == mark
    }


def _set_aside(path: Path) -> None:
    kept = path
    while kept.exists():
        kept = kept.with_name(f"{kept.name}.bak")
    path.rename(kept)
    LOGGER.warning(f"{path} was edited or is not an earlier result, so it is kept as {kept.name}")


def _publish(staging: Path, out: Path, protected: set[Path]) -> None:
    files = sorted(path for path in staging.rglob("*") if path.is_file())
    written = {path.relative_to(staging).as_posix(): _fingerprint(path) for path in files}
    _check_free(out, written, protected)
    earlier = _earlier_results(out)
    still_needed = {
        name: mark for name, mark in earlier.items() if (out / name).resolve() in protected
    }
    (staging / _MANIFEST).write_text(json.dumps(written | still_needed))
    for name in written:
        if (out / name).parent.is_file():
            _set_aside((out / name).parent)
        (out / name).parent.mkdir(exist_ok=True)
        if (out / name).exists() and name not in earlier:
            _set_aside(out / name)
    for name in (*written, _MANIFEST):
        (staging / name).replace(out / name)
    for name in earlier.keys() - written.keys() - still_needed.keys():
        (out / name).unlink()
