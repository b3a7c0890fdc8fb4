"""Measure the claims of the five papers, with a file for each. docs/papers.md has the results."""
