"""Typed settings, and the YAML files and presets that they come from."""
