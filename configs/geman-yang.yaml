# Geman and Yang's iteration: a penalty on the differences between neighbouring pixels.
# With a convex potential it has one minimiser. It keeps less fine detail than nls.
version: 1            # of this file's format
method: geman-yang

strength: 1           # 2 is smoother than the automatic choice, and 0.5 sharper
tuning: noise         # holdout searches for the strength on samples that it leaves out; slower
form: generalized     # exact and vectorial are slower ways to its image; circulant wraps the borders

# quadratic, hyperbolic, huber, green, hebert-leahy, geman-mcclure, l1, lp, h1, peyre or nltv
potential: hyperbolic
p: auto               # the exponent of lp; auto is 0.5
neighbours: 4         # 8 adds the diagonals, at a lower weight

# These four are in the units after scale. auto follows the noise level and the potential.
lambda: auto          # higher is smoother; a number, or [down the rows, across the columns]
delta: auto           # differences above this count as edges
beta: auto            # a number, {start: 100, stop: 1000}, or {start: 0.01, factor: 2, every: 10}
threshold: auto       # l1 and lp level off here; a number or a falling schedule; auto is never

momentum: true        # false takes the plain step of the paper, which needs more iterations
iterations: 100       # at most
tolerance: 1e-3       # on the relative change of the image; 0 runs every iteration
scale: auto           # the data are divided by this before solving; 1 leaves them as they are
series: auto          # this method solves each picture of a series alone
