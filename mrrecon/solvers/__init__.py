"""Minimisers of the criterion. They see arrays only."""
