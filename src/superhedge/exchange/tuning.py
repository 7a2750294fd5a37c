"""The numbers that tune the loop and its search, each with its reason.

Distances are in the unit cube of a box. After a change, run benchmarks/campaign.py.
"""

# The loop. Slacks are shares of the tolerance.
SETTLED = 0.95  # just inside it, so that a second search which ends a little lower still agrees
WORTH_A_CUT = 0.2  # of that: a dip this deep would be the worst one in a later round
STALL = 1.5  # a round stalls if no violation is this much worse than one at the master's own cuts
MOST_STALLS = 3  # one or two can be the noise of an interior point

# A re-hedge. Tuned on ten moves of the quotes of spx-full-chain.toml.
LOOK_AHEAD = 8  # forecasts before its first round; one that needs more is far from its start
CUTS_PER_LEG = 4  # of the earlier hedge: a limit to its cuts, to the grid's, and to a step's dips
SAME_SAG = 0.5  # a tight cut further than this from a dip does not say how wide the dip is
AROUND = (-2 / 3, -1 / 3, 1 / 3, 2 / 3)  # shares of the way to that cut, where further cuts go

# Dropping cuts. Multipliers are shares of the largest.
HINT = 1e-5  # a cut with any real multiplier marks a dip, so the search starts there too
BINDING = 1e-3  # below this a multiplier is what an interior point leaves on every row
SPARE_CUTS, CUTS_PER_BINDING = 20, 2  # a dip is pinned by a cut on each side
NEARLY_TIGHT = 10  # tolerances: such a cut would come back at once

# The master's working set.
FORECAST = 1e-3  # of the tolerance: precise enough to tell a small weight from none
DENSE = 300  # instruments; up to this many, the first forecast is quickest on all of them
NEW_CANDIDATES = 80  # per forecast; further ones would mostly be their neighbours
NEARLY_HELD = 0.98  # of its half spread: with that reduced cost, dust may be a small true weight
CROWD = 160  # candidates; fewer all stay, since those that left would mostly come back
IDLE = 0.6  # of more, one leaves if its reduced cost is under this share of its half spread
HELD = 1e-5  # a smaller weight in the forecast is an interior point's dust
NEGLIGIBLE = 0.1  # of the tolerance: how far a partial master may miss the bound or a left-out cut
ROOMY = 1e-3  # of the scale: a row at maturity with this much slack is left out
MOST_PASSES = 4  # a flat optimum may drift into left-out cuts; the last pass has them all

# Seeds.
LARGE_SCAN = 3e6  # prices; on a larger grid, pricing what early rounds hold would take most time
QUICK_DENSITY = 0.35  # so quick rounds get a coarser one. Only a thorough round can end the loop
NEARLY_FINAL = 2e-3  # of the scale; from here on the full grid is priced ahead
FIRST_TIMES = 7  # Chebyshev points at which a column is priced first
TAIL = 2e-9  # of the scale; with its last two coefficients below this, the rest is interpolated
FOLLOWED = 1e-3  # of the scale; on a cut set, a quick round starts from the last one's lower dips
DEEPEST_DIPS = 8  # per box in a quick round; more seldom save a round
RANDOM_SEEDS, RANDOM_SEEDS_PER_BOX = 200, 10  # in a thorough round, for dips between grid lines
OVERSHOOT = 0.1  # they are drawn this far past each face, as most minima lie on faces
NEIGHBOURED = 12  # lowest minima per box that are searched for a second dip beside them
NEIGHBOURHOOD = 0.3  # how far along a wide axis a valley may bend off the line
LINE_POINTS = {False: 7, True: 25}  # on that line, for a narrow and for a wide axis

# When two seeds are the same dip.
SAME_PATH = 0.002  # during descent, where merging too early would lose a dip
SAME_CUT = 0.01  # closer cuts make the master ill-conditioned
SAME_START = 0.02  # Ipopt ends at the same place from both
SAME_VALLEY = 0.05  # their lines would cover the same ground

# Descent.
PRECISION = {False: 1e-2, True: 1e-4}  # of the tolerance, in a quick and in a thorough round
FACES = 4  # that one step may run into and follow
# Most seeds need under ten, and a curved valley dozens. A quick round need not get there: its dips
# move with the next weights, and seeds that have not met give more cuts, which saves rounds.
NEWTON_STEPS = {False: 3, True: 60}
HOPELESS = 20  # a dip is given up if this many times its promised fall would leave it harmless
DIFFERENCE = 2e-5  # of slopes, for curvature; smaller steps would show the pricer's noise
FORESEEN, SHORT_STEP = 0.1, 0.1  # a curvature is kept after a step this true to it, and this short
TRUST_RADIUS = 0.3  # a longer step could leap over a dip
BACKTRACK = (0.35, 0.1, 0.025, 0.005, 0.001)  # tried at once, since a batch prices faster
LANDING = 0.05  # a step that meets a side within this share of its length ends on it
AT_FACE = 5e-4  # a coordinate this near the face that it falls towards is put on it
AT_BOUNDARY = 1e-6  # the same on a cut set's boundary, where such a jump would leave the set

# Ipopt. On a plain box it only confirms what Newton's method found.
MANY_INSTRUMENTS = 60  # with more, compiling the model only for those held is quicker
PLACES = 16  # it grows by this many, so that later rounds and solves seldom compile it again
IPOPT_STARTS = {False: 1, True: 4}
IPOPT_STEPS = {False: 10, True: 60}  # to confirm, where more means a kink; and to search
DOUBTFUL = 0.5  # tolerances: on a cut set or an edited model, it gets every seed this low
MOST_QUICK_STARTS = 8  # on an edited model; with two, rounds that should be the last failed
EDITED_STARTS = 20  # more for an edited objective, whose own variables the screen holds fixed
