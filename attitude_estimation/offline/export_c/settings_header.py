"""Writes `settings.h`: the sizes, the names and the `ae_model` of one filter."""

from attitude_estimation import __version__
from attitude_estimation.compiled.timeline import error_sizes_of
from attitude_estimation.offline.export_c import c_text
from attitude_estimation.offline.export_c.design import Design

_TEMPLATE = """\
/* The settings of the filter {name}, from attitude_estimation {version}.
 *
 * Export again rather than edit: the sizes follow from the settings. model.h explains the members.
 */
#ifndef AE_SETTINGS_H
#define AE_SETTINGS_H

/* For `ae_add`. */
{sensors}
{inputs}{errors}
/* The Unix time of the settings' `epoch`. */
#define AE_EPOCH_UNIX_NS ({epoch})

/* Room for the stamps that a late sample may still change: those within the longest latency, or
 * up to 64 while a gyro is silent. With too few, a call gives AE_CROWDED. */
#ifndef AE_STAMPS
#ifdef AE_SPARE_STAMPS
#define AE_STAMPS ({stamps} + AE_SPARE_STAMPS)
#else
#define AE_STAMPS {stamps}
#endif
#endif

{sizes}

{features}

#endif

#ifdef AE_WITH_MODEL
{huge}static const ae_model ae_settings = {model};
#endif
"""


def settings_header(design: Design) -> str:
    model = c_text.initialiser("ae_model", design.model)
    return _TEMPLATE.format(
        name=design.name,
        version=__version__,
        sensors=_numbers("SENSOR", design.sensors),
        inputs=_part("For `ae_input`.", "INPUT", design.inputs),
        errors=_part("Where each begins in `ae_errors`.", "ERROR", _error_places(design)),
        epoch=c_text.nanoseconds(design.settings.epoch),
        stamps=design.stamps,
        sizes=c_text.macros(design.sizes),
        features=c_text.macros(design.features),
        huge=f"#include <float.h>\n{c_text.HUGE_MACRO}\n\n" * ("AE_HUGE" in model),
        model=model,
    )


def identifier(kind: str, name: str) -> str:
    """It keeps its case. No name in the settings has two underscores together, so none collide."""
    return f"AE_{kind}_{name.replace('.', '__')}"


def _numbers(kind: str, numbers: dict[str, int]) -> str:
    names = {f"AE_NAMES_OF_{kind}S": c_text.braced(map(c_text.string, numbers))}
    numbered = {identifier(kind, name): number for name, number in numbers.items()}
    return c_text.macros(numbered | (names if kind == "SENSOR" else {}))


def _part(comment: str, kind: str, numbers: dict[str, int]) -> str:
    return f"\n/* {comment} */\n{_numbers(kind, numbers)}\n" if numbers else ""


def _error_places(design: Design) -> dict[str, int]:
    places, first = {}, 0
    for name, count in error_sizes_of(design.filter).items():
        places[name], first = first, first + count * (1 + count)
    return places
