"""Readers and writers. File layouts and vendor quirks end here."""
