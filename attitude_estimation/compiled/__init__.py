"""The core in C99: the library's fast path, and a team's flight code.

`c/` repeats the Python of `sensors/`, `core/` and `estimator/`, file for file. `model` describes
the settings to it. `binding/` makes it a Python type, which `timeline` wraps.
"""
