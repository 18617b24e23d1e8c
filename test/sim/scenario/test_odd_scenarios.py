"""Whatever value a key is given, a scenario is refused by name or it flies."""

import itertools

import numpy as np
from folders import SAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

from attitude_estimation import Estimator, InputError
from attitude_estimation.schema import Document
from attitude_estimation.support.shipped import shipped_files
from attitude_sim.run.flight import fly
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import read_scenario
from attitude_sim.scenario.loading import SCENARIOS

ODD = [None, 0, -1, 1e-300, 1e-9, 1e9, 1e29, float("nan"), True, "", "x", [], {}, [0, 0, 0], [[1]]]
ODD += [[1e20, 0, 0], [1, 2, 3, 4], {"x": 1}, ["mekf", "mekf"], "off"]


def keys_of(data, prefix=""):
    for name, value in data.items():
        if "." not in name:
            yield prefix + name
            yield from keys_of(value, f"{prefix}{name}.") if isinstance(value, dict) else ()


DOCUMENTS = [Document.load(path) for path in shipped_files(SCENARIOS).values()]
DOCUMENTS.append(Document.load(SAMPLES / "busy_world.yaml"))
KEYS = [(document, key) for document in DOCUMENTS for key in keys_of(document.data)]


def outcome_of(document):
    try:
        scenario = read_scenario(document)
        scenario = read_scenario(dispersed(document, scenario.dispersions, 1))
        settings = scenario.settings
        estimators = {n: Estimator(settings, n, in_order=True) for n in settings.filter_names}
        with np.errstate(all="ignore"):
            return len(list(itertools.islice(fly(scenario, 1, estimators), 2)))
    except InputError as error:
        return str(error)


@settings(max_examples=120)
@given(st.sampled_from(range(len(KEYS))), st.sampled_from(ODD))
def test_an_odd_value_is_refused_by_name_or_flies(index, value):
    document, key = KEYS[index]
    outcome = outcome_of(document.changed({key: value}))
    assert outcome == 2 or outcome.startswith(document.origin)
