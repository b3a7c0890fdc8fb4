# Non-local shrinkage, the default: a penalty on the differences between neighbouring patches.
# A patch tells a faint edge from noise better than a pixel does.
version: 1            # of this file's format
method: nls

strength: 1           # 2 is smoother than the automatic choice, and 0.5 sharper
tuning: noise         # holdout searches for the strength on samples that it leaves out; slower
refine: auto          # a last step that restores texture; auto is on unless you change the criterion
refine_by: auto       # its prior: groups of similar patches, or the cheaper blocks; auto is groups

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

momentum: true        # false takes the plain step of the paper, which needs more iterations
iterations: 100       # at most
tolerance: 1e-3       # on the relative change of the image; 0 runs every iteration
scale: auto           # the data are divided by this before solving; 1 leaves them as they are
series: auto          # joint solves echoes or frames together, separate each alone; auto joins if it pays
