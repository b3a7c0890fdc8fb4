"""File handling that readers and writers share: read errors, atomic writes, scratch space and text."""
