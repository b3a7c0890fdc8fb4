"""From files to files: plan the work, run the slices, write the outputs."""
