"""Turn input files into a `Scan` or an image. File layouts and vendors' quirks end here.

Start at source.py, which opens a file by its content. Raw data then passes through raw/ and readouts/, and
k-space that is stored as one array through arrays/. Both use encoding/ and containers/.
"""
