"""What readers and writers share: file errors, size limits, atomic writes, scratch space and text."""
