"""Files of named arrays. Each module maps its names to arrays that are read a part at a time."""
