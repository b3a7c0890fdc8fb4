"""Turn YAML files, presets, sidecars and `--set` options into a method's checked settings.

`loading.load_settings` is the way in.
"""
