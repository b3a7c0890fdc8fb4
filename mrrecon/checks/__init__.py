"""The self-check: does the image explain the data, and if not, why.

`slices` runs the checks of one slice. `samples` looks at the k-space alone, with `autofocus`, `halves` and
`gain`. `misfit` judges the `residual` of the solved image. `spikes` finds spikes, and removes them.

The thresholds were chosen on the good and the spoilt scans of benchmarks/trust.py, which counts false alarms
and missed faults. Run it after changing one. docs/checks.md has its results.
"""
