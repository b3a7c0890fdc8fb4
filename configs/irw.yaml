# Iterative reweighting: the patch penalty of nls, under the solver of artur.
# It reaches much the same image as nls, and takes longer.
version: 1            # of this file's format
method: irw

strength: 1           # 2 is smoother than the automatic choice, and 0.5 sharper
tuning: noise         # holdout searches for the strength on samples that it leaves out; slower

# quadratic, hyperbolic, huber, green, hebert-leahy, geman-mcclure, l1, lp, h1, peyre or nltv
potential: lp
p: auto               # the exponent of lp; auto is 0.5
patch: 3              # the width of a patch in pixels; odd
search: 3             # the width of the window in which patches are compared; odd

# These four are in the units after scale. auto follows the noise level and the potential.
lambda: auto          # higher is smoother; a number, or a list with one for each offset
delta: auto           # differences above this count as edges
beta: auto            # a number, {start: 100, stop: 1000}, or {start: 0.01, factor: 2, every: 10}
threshold: auto       # l1 and lp level off here; a number or a falling schedule; auto is never

positivity: auto      # for restore: true or a weight penalises negative values; auto does for a sinogram
inner_iterations: 10  # of conjugate gradients, at most, in each iteration
iterations: 40        # at most
tolerance: 1e-3       # on the relative change of the image; 0 runs every iteration
scale: auto           # the data are divided by this before solving; 1 leaves them as they are
series: auto          # this method solves each picture of a series alone
