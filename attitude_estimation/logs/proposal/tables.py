"""Guesses what a table's groups of columns are, from their names, units and values."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_matrix, inverse, to_reference
from attitude_estimation.kernels.vectors import cross, length, unit
from attitude_estimation.logs.native import quaternion_columns, reference_columns, vector_columns
from attitude_estimation.logs.proposal.draft import Draft, sensor_name
from attitude_estimation.logs.proposal.groups import ANGLES, GEODETIC, Group, complete_rows
from attitude_estimation.logs.proposal.motion import Samples, best_scale, proven, unexplained
from attitude_estimation.logs.proposal.survey import Survey
from attitude_estimation.schema import units
from attitude_estimation.schema.layout import from_euler

# The first that fits a group's names holds.
_ROLES = {
    "other": r"target|torque|dipole|wheel|\b(rw|mtq|cmd)|command|bias|sigma|cov|std|err|temp|offset"
    r"|\b(ref|lin|linear)\b(?! acc)|reference|setpoint|\bdes|true |truth ",
    "gyro": r"gyr|rate|omega|ang.*(vel|speed)|^(w|g|speed|rot)$",
    "accel": r"acc|^a$",
    "mag": r"mag|field|compass|\b(mtm|tam)|^[bmh]$",
    "sun": r"sun|\b(css|fss)",
    "position": r"pos|ecef|eci|gps|gnss|^r$",
}
_TRUTH = re.compile(r"true|truth|mocap|vicon|\bopt|\bgt\b|\bref")
_BY_UNIT = {units.RATE: "gyro", units.ACCELERATION: "accel", units.FIELD: "mag"}
_FIELD_T, _GRAVITY = 4e-5, units.in_si("g")
_FASTEST_RAD_S = 12  # few bodies turn twice a second, and few gyros read beyond it
_LARGEST_BIAS_RAD_S, _STILL_RAD = 0.1, 0.1
_MATCHES = "its integral then matches how the other columns rotate"


class _Candidate:
    """A group of columns, with what is known of it."""

    def __init__(self, survey: Survey, group: Group) -> None:
        self.survey, self.group, self.samples = survey, group, survey.samples(group)
        self.stated = survey.units[group.indices[0]]
        self.draft = Draft({"columns": list(map(survey.column, group.indices))})
        sizes = length(complete_rows(self.samples.values))
        self.size = float(np.median(sizes)) if len(sizes) else 0.0
        self.is_steady = len(sizes) > 0 and np.median(np.abs(sizes / self.size - 1)) < 0.1
        self.name, self.is_native = self._name()
        self.conventions = self._conventions()
        self.role, self.reason = self._role()

    def _name(self) -> tuple[str, bool]:
        names = tuple(self.survey.header.folded_names[index] for index in self.group.indices)
        own = re.sub(r"_q?x$", "", names[0])
        if own == sensor_name(own) and names in (
            vector_columns(f"{own}_"),
            quaternion_columns(own),
        ):
            return own, True
        return "", False

    @property
    def has_reference(self) -> bool:
        return self.is_native and all(n in self.survey.header for n in reference_columns(self.name))

    @property
    def stem(self) -> str:
        """Bare axes go by the name of their sheet or file."""
        if self.group.stem or len(self.survey.groups) > 1:
            return self.group.stem
        return f"{self.survey.table.sheet or ''} {self.survey.table.path.stem}".lower()

    def _role(self) -> tuple[str, str]:
        named = next((role for role, words in _ROLES.items() if re.search(words, self.stem)), "")
        quantity = units.UNITS[self.stated][0] if self.stated else ""
        is_angles = self.group.axes == ANGLES and named != "gyro" and quantity != units.RATE
        if len(self.group.indices) == 4 or is_angles:
            table, is_alone = self.survey.table, len(self.survey.groups) == 1
            title = (table.sheet or table.path.stem).lower() if is_alone else ""
            if _TRUTH.search(f"{self.stem} {title}"):
                return "truth", "by its name"
            return "other" if named == "other" else "attitude", "by its columns"
        if self.has_reference:
            return "referenced", ""
        if named == "other":
            return named, ""
        if self.group.axes == GEODETIC or (named == "position" and not quantity):
            return "position" if self._is_in_orbit() else "other", ""
        if quantity in _BY_UNIT:
            return _BY_UNIT[quantity], f"it is in {self.stated}"
        if named or self.group.axes == tuple("pqr"):
            return named or "gyro", "by its name"
        if self.is_steady and abs(self.size / _GRAVITY - 1) < 0.05:
            return "accel", "its length is that of gravity"
        return "", ""

    def _is_in_orbit(self) -> bool:
        """Of positions, which may be in km or in m."""
        if self.group.axes != GEODETIC:
            return 6.5e3 < self.size < 5e4 or 6.5e6 < self.size < 5e7
        values = self.samples.values
        height = np.median(values[:, 2]) if self.size else 0
        return bool(height > 15e4 or (150 < height < 5e4 and np.ptp(values[:, :2]) > 1))

    def _conventions(self) -> list[dict[str, Any]]:
        """The ways in which it may hold an attitude, the likeliest first."""
        axes, values = self.group.axes, self.samples.values
        if axes == ANGLES:
            is_large = np.abs(values).max(initial=0) > 2 * np.pi + 0.01
            possible = [self.stated] if self.stated else ["deg"] if is_large else ["rad", "deg"]
            return [{"euler": "zyx", "unit": name} for name in possible]
        directions = "body_to_reference", "reference_to_body"
        orders = {"0": ["wxyz", "xyzw"], "1": ["xyzw", "wxyz"], "?": ["xyzw", "wxyz"]}
        return [
            {"quaternion_order": order, "quaternion_direction": direction}
            for order in orders.get(axes[0] if axes else "?", ["xyzw"])
            for direction in (directions[:1] if self.is_native else directions)
        ]

    def attitudes(self, keys: dict[str, Any]) -> Array:
        values = self.samples.values
        if "euler" in keys:
            return from_euler("zyx", values[:, ::-1] * units.in_si(keys["unit"]))
        values = unit(np.roll(values, -(keys["quaternion_order"] == "wxyz"), axis=1))
        return inverse(values) if keys["quaternion_direction"] == "reference_to_body" else values

    def as_body_vectors(self) -> list[Samples]:
        """One for each of its conventions."""
        if self.role not in ("attitude", "truth"):
            is_vector = self.role in ("", "accel", "mag", "sun", "referenced")
            return [self.samples] if is_vector else []
        matrices = (as_matrix(self.attitudes(keys)) for keys in self.conventions)
        return [Samples(self.samples.times, np.nan_to_num(matrix)) for matrix in matrices]


@np.errstate(all="ignore")
def drafts_of(surveys: list[Survey]) -> Iterator[tuple[str, Draft]]:
    """Each with a name, which may come again. Those of the role `other` are no sensors."""
    found = _without_repeats(_Candidate(s, group) for s in surveys for group in s.groups)
    gyro = _settle_gyro([each for each in found if each.size])
    accel = next((each for each in found if each.role == "accel"), None)
    for each in found:
        if accel and not each.role and each.is_steady:
            each.role, each.reason = "mag", "it is a steady vector beside an accelerometer"
        draft = each.draft
        draft.role = each.role
        if each.role in ("attitude", "truth"):
            _describe_attitude(each, gyro, accel)
        elif each.role == "position":
            draft.keys |= {"frame": "geodetic"} if each.group.axes == GEODETIC else {}
        elif each.role != "other":
            _describe_vector(each)
        if each.is_native:
            del draft.keys["columns"]
        table = each.survey.table
        is_bare = not each.group.stem or (each.role == "truth" and not each.is_native)
        if is_bare and len(surveys) > 1:
            pattern = re.sub(r"\d+", "*", table.path.name.replace("[", "?"))
            draft.keys |= {"sheet": table.sheet} if table.sheet else {"file": pattern}
        draft.keys |= each.survey.time_keys.keys
        draft.guesses |= each.survey.time_keys.guesses
        yield each.name or sensor_name(each.role or each.stem or "vector"), draft


def _without_repeats(candidates: Iterable[_Candidate]) -> list[_Candidate]:
    """Columns of the same names in several tables are one sensor, unless they are bare axes."""
    distinct: dict[Any, _Candidate] = {}
    for each in candidates:
        key = (each.role, *each.draft.keys["columns"]) if each.group.stem else each
        if key not in distinct or not distinct[key].size:
            distinct[key] = each
    return list(distinct.values())


def _settle_gyro(found: list[_Candidate]) -> tuple[Samples, float] | None:
    """Finds it, its unit and that of the times. Returns its samples and their scale."""
    named = [each for each in found if each.role == "gyro"]
    # A gyro's columns are sometimes called acc, or nothing at all.
    others = [each for each in found if each.role in ("", "accel") and not each.stated]
    shares = {}
    for each in named[:1] or others[:8]:
        vectors = [w for other in found[:12] if other is not each for w in other.as_body_vectors()]
        rate_units = [each.stated] if each.stated else ["rad/s", "deg/s"]
        for rate_unit, time_unit in itertools.product(rate_units, each.survey.time_units):
            scale = units.in_si(rate_unit) * units.in_si(time_unit)
            left = (unexplained(each.samples, scale, vector) for vector in vectors)
            shares[each, rate_unit, time_unit] = min(left, default=np.inf)
    gyro, rate_unit, time_unit = proven(shares) or (next(iter(named), None), "", "")
    for survey in {each.survey for each in found if len(each.survey.time_units) > 1}:
        chosen = time_unit if time_unit in survey.time_units else survey.time_units[0]
        reason = "the gyro then fits the motion" if chosen == time_unit else "by its steps"
        survey.time_keys.guess("time_unit", chosen, reason)
    if gyro is None:
        return None
    if not named:
        gyro.role, gyro.reason, gyro.name, gyro.is_native = "gyro", _MATCHES, "", False
    if rate_unit and not gyro.stated and (rate_unit != "rad/s" or not gyro.is_native):
        gyro.draft.guess("unit", rate_unit, _MATCHES)
    elif not (rate_unit or gyro.stated):
        rate_unit = _guess_unproven_unit(gyro, found)
    time_unit = time_unit or gyro.survey.time_units[0]
    return gyro.samples, units.in_si(rate_unit or gyro.stated) * units.in_si(time_unit)


def _guess_unproven_unit(gyro: _Candidate, found: list[_Candidate]) -> str:
    """The gyro's unit, when neither rad/s nor deg/s matches the other columns' rotation."""
    is_large = np.quantile(np.abs(gyro.samples.values), 0.99) > _FASTEST_RAD_S
    rate_unit = "deg/s" if is_large else "rad/s"
    vectors = [w for other in found[:12] if other is not gyro for w in other.as_body_vectors()[:1]]
    if is_large and (factor := best_scale(gyro.samples, vectors)):
        rate_unit = f"{factor / units.in_si(gyro.survey.time_units[0]):.3g} rad/s"
        gyro.draft.guess("unit", rate_unit, f"raw counts; {_MATCHES}")
    elif not (is_large or gyro.is_native) and _is_too_fast_for_rest(gyro, found):
        rate_unit = "deg/s"
        gyro.draft.guess("unit", rate_unit, "the other sensors are too still for rad/s")
    elif is_large or not gyro.is_native:
        gyro.draft.guess("unit", rate_unit, "by its size alone; --check tests it")
    return rate_unit


def _is_too_fast_for_rest(gyro: _Candidate, found: list[_Candidate]) -> bool:
    """Whether every measured direction stays still, though in rad/s the gyro would rotate one."""
    rate, speeds = complete_rows(gyro.samples.values).mean(axis=0), [0.0]
    for each in found:
        if each.role in ("accel", "mag", "sun"):
            directions = unit(complete_rows(each.samples.values))
            if not length(directions.std(axis=0)) < _STILL_RAD:
                return False
            speeds.append(float(length(cross(rate, directions.mean(axis=0)))))
    return max(speeds) > _LARGEST_BIAS_RAD_S


def _describe_attitude(
    each: _Candidate, gyro: tuple[Samples, float] | None, accel: _Candidate | None
) -> None:
    draft = each.draft
    shares = (
        {n: unexplained(*gyro, w) for n, w in enumerate(each.as_body_vectors())} if gyro else {}
    )
    shown = proven(shares)
    keys = each.conventions[shown or 0]
    reason = (
        "the commonest; --check tests it"
        if shown is None
        else "it then matches the gyro's integral"
    )
    for key, value in keys.items():
        if len({other[key] for other in each.conventions}) > 1 or key == "euler":
            draft.guess(key, value, "the commonest sequence" if key == "euler" else reason)
        elif key == "unit" and not each.stated:
            draft.guess(key, value, "by its size")
    if "euler" in keys:
        draft.keys["columns"].reverse()
    if accel and accel.size and each.size and not (each.is_native and each.role == "attitude"):
        rows = np.searchsorted(each.samples.times[:-1], accel.samples.times)
        forces = to_reference(each.attitudes(keys)[rows], unit(accel.samples.values))
        up = np.nanmedian(forces[:, 2])
        draft.role = "truth"
        if not (each.is_native and each.name == "true"):
            draft.guess("align", "heading", "its north may differ from ours")
            draft.left_out = "" if up > 0.9 else "the z axis of its reference frame must point up"
    if draft.role == "attitude":
        draft.keys["kind"] = "attitude"
        draft.guesses |= {} if each.is_native else {"kind": each.reason}


def _describe_vector(each: _Candidate) -> None:
    draft, survey = each.draft, each.survey
    if each.has_reference:
        draft.keys["kind"], draft.role = "vector", "referenced"
        return
    for group in survey.groups:
        words = set(group.stem.split())
        if words - {"ref", "reference", "eci", "inertial"} == set(each.stem.split()) != words:
            columns = list(map(survey.column, group.indices))
            draft.guess("reference_columns", columns, "by their names")
            draft.keys["kind"], draft.role = "vector", "referenced"
            return
    draft.guess("kind", "gyro" if each.role == "gyro" else "vector", each.reason)
    if each.stated or not each.size or each.role not in ("accel", "mag"):
        return
    usual, quantity = (
        (_GRAVITY, units.ACCELERATION) if each.role == "accel" else (_FIELD_T, units.FIELD)
    )
    misfits = {u: abs(np.log(each.size * units.in_si(u) / usual)) for u in units.units_of(quantity)}
    best = min(misfits, key=misfits.__getitem__)
    if each.role == "accel" and misfits[best] > 0.2:
        best = f"{usual / each.size:.4g} m/s2"
    if units.in_si(best) != 1 and not (each.role == "mag" and abs(each.size - 1) < 0.02):
        draft.guess("unit", best, f"its length is {each.size:.3g}")
