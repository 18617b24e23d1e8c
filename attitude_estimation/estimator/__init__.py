"""All that real data needs around a filter.

`timeline` checks samples (`intake`), puts them in order and replays late ones. For each stamp it
calls `pipeline`, which makes the next `snapshot` in four steps:

1. `faults` screens the samples, by each sensor's raw `trace` and its `tally` of residuals;
2. `gyro_track` gives the rate, and the filter predicts, or its `fallback` if the gyro has failed;
3. `ground` conditions an accelerometer's and a compass's samples;
4. `correction` updates the filter, which `acquisition`, `search` and `recovery` may then move.
"""
