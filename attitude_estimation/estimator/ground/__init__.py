"""Runs a filter on sensors of kind `gravity` and `compass`.

`strapdown` integrates the samples over a `window`, and takes one `step` of the filter for each:

| update | from | whose noise follows |
|---|---|---|
| `zero_rate` | the gyro | `rest` |
| `tilt` | an accelerometer | the `travel` of the body |
| `heading` | a compass | the `disturbance` of the field |

Each sensor begins with an `alignment`. A filter that lacks these states gets `plain` directions.
"""
