"""`attitude-estimate --export-c`: the C core with one filter's settings, as a folder to build."""
