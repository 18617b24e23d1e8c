"""`--allan`: the noise settings of gyros and vector sensors, from a log at rest."""
