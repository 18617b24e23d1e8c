"""All that real data needs around a filter.

`estimator` checks samples (`intake`, `clocks`). `timeline` puts them in order and replays late
ones; where the C core serves, it does that and all that follows. For each stamp the timeline calls
`pipeline`, which makes the next `snapshot` in five steps:

1. `screen` drops impossible samples by each sensor's raw `trace`, and `faults` raises its noise;
2. `gyro_track` gives the rate, and the filter predicts, or its `fallback` if the gyro has failed;
3. `ground` takes an accelerometer's and a compass's samples, a window at a time;
4. `correction` updates the filter, which `acquisition`, `search` and `recovery` may then move;
5. if the samples stop fitting, `monitor` holds a `trial` of the explanations.

Where a misfit lasts, `undeclared` runs a `second_filter` that estimates the sensors' errors.
"""
