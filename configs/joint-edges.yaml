# Joint edges: recovers the edges of all contrasts together, and then each image from its edges.
# The contrasts are the echoes of one scan, or several inputs. One contrast works too.
version: 1            # of this file's format
method: joint-edges

strength: 1           # 2 is smoother than the automatic choice, and 0.5 sharper
tuning: noise         # holdout searches for the strength on samples that it leaves out; slower

norm: frobenius       # of each pixel's Jacobian; or spectral, or nuclear
weighted: true        # weights each frequency by the noise that its difference carries
lambda: auto          # higher is smoother; in the units after scale; auto follows the noise level
data_weight: 1e-3     # of the data against the edges, when the images are assembled

momentum: true        # FISTA; false is slower, but its cost never rises
iterations: 300       # at most
tolerance: 1e-3       # on the relative change of the edges; 0 runs every iteration
scale: auto           # the data are divided by this before solving; 1 leaves them as they are
series: auto          # this method always solves the echoes and inputs of a slice together
