"""Make a `Scan` of k-space that is stored as one array, whatever the format of its file.

reader.py has the steps: find the array, name its axes, find the centre of k-space, and attach the mask, the
maps and the trajectory. Such a file has no header, so most of these are guesses, which the user is told of.
"""
