"""The claims of the five papers, measured. A file for each paper."""
