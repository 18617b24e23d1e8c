"""Tells what kind of log a path is, and which logs a folder holds."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from attitude_estimation.logs.tables.table import Table, TextTable
from attitude_estimation.logs.tables.workbook import sheets
from attitude_estimation.support.errors import InputError

MOST_FILES = 10_000

_BAG_FILE = re.compile(r".*\.(bag(\.active)?|(mcap|db3)(\.zstd?)?)", re.IGNORECASE)
_BAG_MARKS = (b"#ROSBAG V2", b"\x89MCAP")
_BESIDE_A_BAG = re.compile(r"metadata\.yaml|.*\.db3-(wal|shm|journal)")

_ELEMENTS = re.compile(rb"(?m)^1 \w{5}[UCS] .*\s+2 \w{5} |MEAN_MOTION")  # a TLE, or an OMM
_FROM_PYTHON = "load it with `{}`, and give its arrays to `estimate_log` or save them as CSV"
# What it is, its suffixes, its first bytes, and how to convert it.
_OTHER_FORMATS: tuple[tuple[str, str, list[bytes], str], ...] = (
    ("a PX4 ULog", ".ulg .ulog", [b"ULog\x01"], "convert it with pyulog's `ulog2csv`"),
    (
        "an ArduPilot DataFlash log",
        "",
        [b"\xa3\x95\x80"],
        "convert it with pymavlink's `mavlogdump.py --format csv --types IMU`, once for each type",
    ),
    ("a MAVLink log", ".tlog", [], "convert it with pymavlink's `mavlogdump.py --format csv`"),
    ("a Blackbox log", ".bbl .bfl", [b"H Product:Blackbox"], "convert it with `blackbox_decode`"),
    ("a u-blox log", ".ubx", [b"\xb5\x62\x01"], "decode it with pyubx2, and save it as CSV"),
    ("a MATLAB file", ".mat", [b"MATLAB "], _FROM_PYTHON.format("scipy.io.loadmat")),
    ("an HDF5 file", ".h5 .hdf5", [b"\x89HDF"], _FROM_PYTHON.format("h5py")),
    ("a netCDF file", ".nc", [b"CDF\x01", b"CDF\x02"], _FROM_PYTHON.format("xarray")),
    ("a NASA CDF file", ".cdf", [b"\xcd\xf3\x00\x01"], _FROM_PYTHON.format("cdflib")),
    ("a FITS file", ".fits", [b"SIMPLE  ="], _FROM_PYTHON.format("astropy.io.fits")),
    ("a SPICE kernel", ".bc .bsp", [b"DAF/"], _FROM_PYTHON.format("spiceypy")),
    ("a LabVIEW TDMS file", ".tdms", [b"TDSm"], _FROM_PYTHON.format("nptdms")),
    ("a C3D file", ".c3d", [], _FROM_PYTHON.format("ezc3d")),
    ("a Parquet file", ".parquet", [b"PAR1\x15"], _FROM_PYTHON.format("pandas.read_parquet")),
    ("a Feather file", ".feather", [b"ARROW1"], _FROM_PYTHON.format("pandas.read_feather")),
    ("a NumPy file", ".npy .npz", [b"\x93NUMPY"], _FROM_PYTHON.format("numpy.load")),
    (
        "an SQLite database",
        "",
        [b"SQLite format 3"],
        "export its table with `sqlite3 -header -csv`",
    ),
    ("a spreadsheet", ".xls .xlsb .ods .numbers", [b"\xd0\xcf\x11\xe0"], "save it as CSV or xlsx"),
    ("JSON", "", [b'[{"', b'{"', b"[\n  {", b'{\n  "'], _FROM_PYTHON.format("pandas.read_json")),
    (
        "an archive",
        ".gz .zip .bz2 .xz .zst .7z .tar .tgz",
        [b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"],
        "unpack it",
    ),
)


def _head(path: Path, size: int = 32) -> bytes:
    """Nothing of a pipe, which could not be read again."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (it raises nothing)


def _entries(folder: Path) -> list[Path]:
    """In the order of their numbers, without hidden files and those that mark one as open."""

    def order(path: Path) -> list[str]:
        return [part.zfill(30) for part in re.split(r"(\d+)", path.name.casefold())]

    try:
        return sorted((p for p in folder.iterdir() if p.name[0] not in ".~"), key=order)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path") from None


def bag_files(path: Path) -> list[Path]:
    """Those that hold a bag's messages. Empty if the path is no bag."""
    if not _is_folder(path):
        is_one = _BAG_FILE.fullmatch(path.name) or _head(path).startswith(_BAG_MARKS)
        return [path] if is_one else []
    entries = _entries(path)
    files = [entry for entry in entries if _BAG_FILE.fullmatch(entry.name)]
    files = [file for file in files if file.with_suffix("") not in files]  # and its packed copy
    is_whole = all(_BAG_FILE.fullmatch(e.name) or _BESIDE_A_BAG.fullmatch(e.name) for e in entries)
    return files if is_whole or path / "metadata.yaml" in entries else []


def is_bag(path: Path) -> bool:
    return bool(bag_files(path))


def is_aem(path: Path) -> bool:
    text = _head(path, 2000).replace(b"\0", b"")  # it may be UTF-16
    return path.suffix.lower() == ".aem" or b"CCSDS_AEM_VERS" in text


def logs_in(path: Path) -> list[Path]:
    """The path itself, or all that may be a log under that folder, but for elements and results."""
    if not _is_folder(path) or is_bag(path):
        return [path]
    found: list[Path] = []
    pending = _entries(path)[::-1]
    for _ in range(MOST_FILES):
        if not pending:
            return found
        entry = pending.pop()
        if not _is_folder(entry):
            if os.path.isfile(entry) and not _ELEMENTS.search(_head(entry, 2000)):  # noqa: PTH113
                found.append(entry)
        elif is_bag(entry):
            found.append(entry)
        elif not (entry.is_symlink() or _are_results(entries := _entries(entry))):
            pending += entries[::-1]
    raise InputError(f"{path}: past the limit of {MOST_FILES:,} files; name the logs in it")


def folders_of(logs: Iterable[Path]) -> list[Path]:
    """Where to look for a file that the settings name: in the logs that are folders, or beside."""
    return [folder for log in logs for folder in (log, log.parent) if _is_folder(folder)]


def _are_results(entries: Iterable[Path]) -> bool:
    return {"summary.json", "report.html"} <= {entry.name for entry in entries}


def tables_in(path: Path, wanted: Collection[str]) -> Iterator[Table]:
    """`wanted` are names of columns, by which the header is told from a title."""
    suffix, head = path.suffix.lower(), _head(path)
    if suffix in (".xlsx", ".xlsm"):
        yield from sheets(path, wanted)
        return
    known = [each for each in _OTHER_FORMATS if suffix in each[1].split()]
    known += [each for each in _OTHER_FORMATS if head.startswith(tuple(each[2]))]
    for name, _, _, fix in known:
        raise InputError(f"{path}: is {name}, which is not read; {fix}")
    yield TextTable(path, wanted)
