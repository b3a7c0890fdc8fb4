# Zero filling: the root sum of squares of the coil images, with missing samples at zero.
# It neither unaliases nor denoises. Use it for a first look, or as a baseline.
version: 1            # of this file's format
method: zero-filled
scale: auto           # the data are divided by this, and the image is multiplied by it again
series: auto          # this method solves each picture of a series alone
