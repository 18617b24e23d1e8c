"""Joins the excerpts of several logs into one recording, in order of time."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.logged_orbit import LoggedOrbit, OrbitKnots
from attitude_estimation.environment.time import NS, is_unix_time, to_ns
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.dropped import LOGGER, NO_FIX, Dropped
from attitude_estimation.logs.excerpt import Excerpt
from attitude_estimation.logs.native import TRUTH_COLUMNS, true_error_columns
from attitude_estimation.logs.outside_truth import truth_by_row
from attitude_estimation.logs.recording import Recording, Stream, Truth, with_track
from attitude_estimation.logs.timing.bursts import with_bursts_spread
from attitude_estimation.logs.timing.clock_faults import YEAR_NS
from attitude_estimation.logs.timing.splicing import spliced
from attitude_estimation.logs.wanted_channels import (
    POSITION,
    TRUE_ATTITUDE,
    Channel,
    lacking_input,
    truth_name,
)
from attitude_estimation.measurements import Vector
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError

_LONG_RUN = 20  # samples in order, too many for a few that merely came late


def merge(
    excerpts: Sequence[Excerpt], settings: Knowledge, channels: Sequence[Channel], dropped: Dropped
) -> Recording:
    sensors = {channel.name: channel.sensor for channel in channels if channel.sensor}
    asides = {channel.name for channel in channels if channel.is_aside}

    def is_aside(excerpt: Excerpt) -> bool:
        return excerpt.streams.keys() <= asides

    excerpts = [with_bursts_spread(each, sensors, dropped.notes) for each in excerpts]
    excerpts = sorted(spliced(excerpts, settings, dropped.notes), key=is_aside)
    origin = ", ".join(list(dict.fromkeys(excerpt.origin for excerpt in excerpts))[:10])
    shifts = [_shift_ns(excerpt, settings.epoch) for excerpt in excerpts]
    format_time = functools.partial(excerpts[0].clock.format, shifts[0])
    offsets = {name: to_ns(sensor.time_offset) for name, sensor in sensors.items()}
    parts: dict[str, list[Stream]] = {name: [] for name in sensors}
    row_stamps = []
    for excerpt, shift in zip(excerpts, shifts, strict=True):
        if not (any(map(offsets.get, excerpt.streams.keys() - asides)) or is_aside(excerpt)):
            row_stamps.append(_shifted(excerpt.stamps_ns, -shift))
        for name in list(excerpt.streams):
            stream = excerpt.streams.pop(name)
            stamps = _shifted(stream.stamps_ns, offsets.get(name, 0) - shift)
            parts.setdefault(name, []).append(stream._replace(stamps_ns=stamps))

    streams = {}
    for name in list(parts):
        joined = _joined(parts.pop(name) or [_no_samples(sensors[name])])
        streams[name] = _in_order(name, joined, origin, format_time, dropped)
    _check_sensors(streams, settings, origin, format_time)
    aside = {name: streams.pop(name) for name in asides}
    stamps = _union([*row_stamps, *(stream.stamps_ns for stream in streams.values())])
    stamps = _without_strays(stamps, streams, settings, format_time, dropped)

    track = None
    if isinstance(settings.orbit, LoggedOrbit):
        track = _track(settings.orbit, aside[POSITION], settings.epoch, format_time, dropped)
    truth = _truth(stamps, streams, settings.sensors)
    if TRUE_ATTITUDE in aside and isinstance(settings, EstimatorSettings) and settings.truth:
        surroundings = with_track(settings, track).surroundings()
        by_row = truth_by_row(
            settings.truth, aside[TRUE_ATTITUDE], stamps, surroundings, format_time, dropped
        )
        native = truth or by_row
        truth = by_row._replace(rate=native.rate, bias=native.bias, errors=native.errors)
    return Recording(
        stamps,
        streams,
        truth,
        format_time,
        dropped=dict(dropped.counts),
        shift_ns=shifts[0],
        notes=tuple(dropped.notes),
        leaps_ns=excerpts[0].clock.leaps_ns,
        track=track,
        unread_logs=tuple(dropped.unread_logs),
    )


def _without_strays(
    stamps: Array,
    streams: dict[str, Stream],
    settings: Knowledge,
    format_time: Callable[[int], str],
    dropped: Dropped,
) -> Array:
    """Such as those of a clock that was not yet set. They are taken from the streams too."""
    middle = int(stamps[len(stamps) // 2])
    stray = (stamps < middle - YEAR_NS) | (stamps > middle + YEAR_NS)
    if not 0 < np.count_nonzero(stray) / len(stamps) <= 0.01:
        return stamps
    far, stamps = stamps[stray], stamps[~stray]
    names = [name for name in settings.sensors if np.isin(far, streams[name].stamps_ns).any()]
    whose = f" ({', '.join(names)})" if names else ""
    place = f"time {format_time(int(far[0]))}{whose}"
    dropped.add("time is over a year from the rest", len(far), place)
    for name, stream in streams.items():
        streams[name] = stream.at(np.flatnonzero(np.isin(stream.stamps_ns, stamps)))
    return stamps


def _track(
    orbit: LoggedOrbit,
    stream: Stream,
    epoch_ns: int,
    format_time: Callable[[int], str],
    dropped: Dropped,
) -> OrbitKnots:
    if len(stream.values) and stream.stamps_ns[-1] + epoch_ns < 5 * YEAR_NS:
        raise InputError("orbit: positions need dates; set `epoch` to the UTC of time zero")
    fit = orbit.fitted(stream.stamps_ns + epoch_ns, stream.values)
    for reason, rows in ((NO_FIX, fit.without_fix), ("orbit: off the orbit", fit.outliers)):
        dropped.add(reason, rows.sum(), f"time {format_time(int(stream.stamps_ns[rows.argmax()]))}")
    if orbit.frame is None:
        frame = fit.track.logged_frame
        dropped.notes.append(f"the positions follow an orbit as {frame}, and are read so")
    return fit.track


def _shift_ns(excerpt: Excerpt, epoch_ns: int) -> int:
    """What to take from its stamps, so that they count from the epoch."""
    if excerpt.clock.dated or not epoch_ns:
        return epoch_ns
    stamps = excerpt.stamps_ns
    if not len(stamps):
        stamps = next((stream.stamps_ns for stream in excerpt.streams.values()), stamps)
    is_unix = 2 * np.count_nonzero(is_unix_time(stamps, epoch_ns)) >= max(len(stamps), 1)
    return epoch_ns if is_unix else 0


def _shifted(stamps: Array, shift_ns: int) -> Array:
    """Streams with a sample in every row go on sharing one array of stamps."""
    return stamps + shift_ns if shift_ns else stamps


def _is_rising(stamps: Array) -> bool:
    return bool((stamps[1:] > stamps[:-1]).all())


def _union(parts: Sequence[Array]) -> Array:
    distinct: list[Array] = []
    for part in filter(len, parts):
        if not any(part is other or np.array_equal(part, other) for other in distinct):
            distinct.append(part)
    if len(distinct) == 1 and _is_rising(distinct[0]):
        return distinct[0]
    stamps = np.concatenate(distinct)
    stamps.sort(kind="stable")  # which only has to merge sorted runs, unlike np.unique
    return stamps[np.append(True, stamps[1:] != stamps[:-1])]


def _no_samples(sensor: Sensor) -> Stream:
    return Stream(np.empty(0, np.int64), sensor.in_our_convention(np.empty((0, sensor.width))))


def _joined(parts: Sequence[Stream]) -> Stream:
    if len(parts) == 1:
        return parts[0]
    if any(part.covariances is not None for part in parts):
        parts = [
            part._replace(covariances=np.zeros((len(part.values), 3, 3)))
            if part.covariances is None
            else part
            for part in parts
        ]
    columns = zip(*parts, strict=True)
    return Stream(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]


def _in_order(
    name: str, stream: Stream, origin: str, format_time: Callable[[int], str], dropped: Dropped
) -> Stream:
    """Of samples with one stamp, the first holds."""
    if _is_rising(stream.stamps_ns):
        return stream
    stamps, firsts, of_row = np.unique(stream.stamps_ns, return_index=True, return_inverse=True)
    later = np.arange(len(of_row)) != firsts[of_row]
    values, held = stream.values, stream.values[firsts[of_row]]
    clashing = ((values != held) & ~(np.isnan(values) & np.isnan(held))).any(axis=1)
    for reason, rows in (("repeated", later & ~clashing), ("another at the same time", clashing)):
        place = f"time {format_time(int(stream.stamps_ns[rows.argmax()]))}"
        dropped.add(f"{name}: {reason}", rows.sum(), place)
    if clashing.sum() > max(len(stamps) / 2, 2):
        raise InputError(
            f"{origin}: {clashing.sum():,} of the {len(of_row):,} samples of '{name}' share their "
            f"time with a different one, the first at {place}; save the times with all their "
            "digits, set its `rate_hz` if a driver stamped them in bursts, or, if these are "
            "separate runs, give each alone"
        )
    _warn_of_restart(name, stream.stamps_ns[~later], format_time, dropped.notes)
    return stream.at(firsts)


def _warn_of_restart(
    name: str, stamps: Array, format_time: Callable[[int], str], notes: list[str]
) -> None:
    """Two long runs over the same times may be two downlinks, or a clock that started again."""
    starts = np.flatnonzero(np.diff(stamps) < 0) + 1
    if not len(starts) or len(starts) * _LONG_RUN > len(stamps):
        return
    runs = np.searchsorted(starts, np.argsort(stamps), side="right")
    if np.count_nonzero(np.diff(runs)) > _LONG_RUN * len(starts):
        before, after = (format_time(int(stamp)) for stamp in stamps[starts[0] - 1 :][:2])
        notes.append(
            f"the time of '{name}' goes back from {before} to {after} and covers the same span "
            "again. The samples were sorted; if the clock started again, split the log there"
        )


def _check_sensors(
    streams: Mapping[str, Stream],
    settings: Knowledge,
    origin: str,
    format_time: Callable[[int], str],
) -> None:
    heard = {name: streams[name] for name in settings.sensors if len(streams[name].values)}
    if not heard:
        raise InputError(f"{origin}: holds no usable sample of any sensor; check its cells")
    for name, sensor in settings.sensors.items():
        for empty in (each for each in sensor.coupled_inputs if not len(streams[each].values)):
            raise InputError(f"{origin}: {lacking_input(name, sensor, empty)}")
        if name not in heard:
            LOGGER.warning(f"{origin} holds no usable sample of '{name}'")
        elif sensor.sample_type is Vector and not isinstance(sensor, CoarseSun):
            typical = np.median(length(heard[name].values[:: len(heard[name].values) // 999 + 1]))
            if 0 < typical < np.min(getattr(sensor, "sigma", 0)):
                LOGGER.warning(
                    f"sensors.{name}.sigma is larger than the vector itself ({typical:.2g}); "
                    "where a unit is stated, samples become SI, and `sigma` must be in SI too"
                )
    first_to_end = min(heard, key=lambda name: heard[name].stamps_ns[-1])
    last_to_start = max(heard, key=lambda name: heard[name].stamps_ns[0])
    end, start = int(heard[first_to_end].stamps_ns[-1]), int(heard[last_to_start].stamps_ns[0])
    longest = max(int(stream.stamps_ns[-1] - stream.stamps_ns[0]) for stream in heard.values())
    if start - end > max(longest, 600 * NS):
        middle = (start + end) // 2
        early = [name for name, stream in heard.items() if stream.stamps_ns[0] < middle]
        late = [name for name, stream in heard.items() if stream.stamps_ns[-1] > middle]
        few, many = sorted((early, late), key=len)
        odd = f", and '{few[0]}' is the odd one out" if len(few) == 1 < len(many) else ""
        raise InputError(
            f"{origin}: '{first_to_end}' ends at {format_time(end)}, long before '{last_to_start}' "
            f"starts at {format_time(start)}{odd}; bring their clocks together with `time_offset`, "
            "or set `epoch` to the date of time zero"
        )


def _truth(
    stamps: Array, streams: dict[str, Stream], sensors: Mapping[str, Sensor]
) -> Truth | None:
    """Takes the truth out of the streams, so that no filter can see it."""
    parts, of_errors = {}, true_error_columns(sensors)
    for part, columns in (TRUTH_COLUMNS | of_errors).items():
        stream = streams.pop(truth_name(part), None)
        if stream is None or not len(stream.values):
            continue
        parts[part] = stream.values
        if len(stream.values) < len(stamps):
            parts[part] = np.full((len(stamps), len(columns)), np.nan)
            parts[part][np.searchsorted(stamps, stream.stamps_ns)] = stream.values
    if parts and "attitude" not in parts:
        parts["attitude"] = np.full((len(stamps), 4), np.nan)
    errors = {name: parts.pop(name) for name in of_errors if name in parts}
    if not parts:
        return None
    return Truth(parts["attitude"], parts.get("rate"), parts.get("bias"), errors)
