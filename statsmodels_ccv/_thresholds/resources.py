"""Limits on memory, work and iterations, and the sizes at which another algorithm is faster.

The sizes of blocks and batches decide the order in which random numbers are drawn. Changing one
changes the figures that a seed gives.
"""

# Memory

MAX_FLOATS = 2**28
"""The largest single array (2 GB) that a method may build before it is refused."""

FLOATS_IN_A_GB = 2**27
"""For stating that limit to the user."""

BLOCK_ROWS = 2**15
"""Rows reduced at a time: few enough that a block's temporaries stay in the processor's cache."""

PLACES_IN_A_PATCH = 256
"""The most places whose neighbours are sought together. Larger patches try more pairs in vain."""

NEIGHBOURS_IN_A_BATCH = 256
"""Their distances to so many other places at a time stay in the processor's cache."""

HEAD_ROWS = 4096
"""The rows of a first look at the data: enough to rule most things out, at no cost."""

PRECISION_PROBE_ROWS = 256
"""The rows, evenly spaced, from which a column is judged to have been stored as float32."""

BATCH_FLOATS = 2**20
"""The size (8 MB) of the arrays that hold one batch of replicates."""

MAX_ROW_RESAMPLES_IN_BATCH = 64
"""Replicates that resample rows are slow, so small batches keep the progress bar moving."""

MAX_CELL_SQUARES = 2**24
"""The most numbers (128 MB) that are kept by cluster and arm merely to save a reading."""

MAX_TREATED_CELLS = 3000
"""The most treated cells in a Conley-Taber test, which takes seconds to decompose their matrix."""

MAX_BATCH_GRAMS = 2**23
"""The most numbers (64 MB) in the cross-products of one batch of the two-way jackknife's cells."""

MAX_EXPLICIT_LEVELS = 2000
"""The most levels of fixed effects that are ever handled as the columns of a dense matrix."""

MAX_BASIS = 40
"""The most arms, times the powers of any doses, that a treatment may have. Each cluster needs a
matrix of that width."""

# What a user may ask for. A larger request is taken for a slip of the keyboard.

MAX_REPLICATES = 10_000_000
"""Bootstrap replicates or permutations, all of which are kept."""

MAX_SPLITS = 100_000
"""Sample splits of ccv, each of which reads all the rows."""

MAX_JOBS = 1024
"""Worker processes."""

MAX_LAGS = 2**31
"""Lags of a kernel, or blocks of periods: more than any panel has periods."""

MAX_SEED = 2**63
"""Seeds that are drawn for the user lie below this."""

MAX_DIGITS = 15
"""Printed digits: a float64 has no more."""

# Solving for several sets of fixed effects

MAX_ITERATIONS = 50_000
"""Conjugate gradients give up after this many steps."""

QUICK_ITERATIONS = 30
"""Well-connected levels need fewer steps than this. After so many, a preconditioner is tried."""

MAX_FACTOR_WORK = 1e10
"""The most multiplications, some seconds' worth, to spend on factoring that preconditioner."""

MAX_PRODUCT_WORK = MAX_FACTOR_WORK / 30
"""The most to spend on forming it. Those of a sparse product are slower, and take memory."""

HUB_LINKS = 200
"""A level is a hub, as a year is, if it shares rows with more levels than this."""

HUB_LINKS_OVER_MEDIAN = 20
"""A hub must also have this many times the links of the median level."""

# Refitting effects that are too many to be columns

MAX_INVERTED_LEVELS = 12_000
"""The most levels, beside those of the largest set, whose cross-products are inverted. The inverse
takes 1.2 GB and about a minute."""

MAX_INVERTED_LEVELS_IF_WEIGHTED = 8000
"""The same for weighted CR2 with equal variances, whose matrix is twice as wide and takes 2 GB."""

MAX_PAIRED_CLUSTERS = 100_000
"""The most clusters whose pairs are all visited for a Satterthwaite df, which takes a minute."""

MAX_PROJECTED_CLUSTERS = 2000
"""Up to this many clusters, the wild bootstrap projects each one's residuals off the effects."""

LEVELS_WORTH_A_SOLVE = 30
"""Iterating is quicker than inverting while there are over this many levels for each column."""

MAX_STACKED_FLOATS = 2**21
"""The size (16 MB) of the arrays that hold a batch of clusters or of replicates."""

LARGEST_DECOMPOSED_CLUSTER = 150
"""Beyond this many rows, iterating on a cluster's block is quicker than finding its eigenvalues."""

FIRST_LANCZOS_STEPS = 4
"""The fewest steps of that iteration between two checks of its convergence."""

MAX_LANCZOS_STEPS = 1000
"""It gives up beyond this many steps. Most clusters need a few dozen."""

MAX_LANCZOS_BLOCK = 2**18
"""The most numbers (2 MB) in the columns that it works on together. Every step keeps as many."""

FEW_INVERTED_LEVELS = 500
"""Up to this many levels beside the largest set, it is no gain to find those a cluster touches."""

FEW_EFFECT_COLUMNS = 50
"""A jackknife is quickest with its effects as columns if they are no more than this."""

MAX_COLUMN_WORK = 2e9
"""Nor is another way worth its overhead below this many multiplications, about a second's."""

# Those refits, where a report starts them unasked. Each limit is some ten or twenty seconds' work.

UNASKED_INVERTED_LEVELS = 6000
"""The most levels beside the largest set."""

UNASKED_ENTRIES = 2_000_000
"""The most rows times regressors."""

UNASKED_LOOK_UPS = 1e9
"""The most entries of the effects' inverse that the clusters look up."""

UNASKED_PAIRED_CLUSTERS = 20_000
"""The most clusters whose pairs are visited for a Satterthwaite df."""

UNASKED_REFITTED_ROWS = 10_000
"""The most rows of a likelihood, whose jackknife may refit it hundreds of times."""

# Resampling

MAX_REFITTED_LEVELS = 200
"""The most absorbed effects that tscb refits in each replicate."""

MAX_REFITTING_WORK = 5e9
"""The most multiplications, some seconds' worth, that tscb spends on those effects."""

ROWS_WORTH_A_CLUSTER = 200
"""In that count, a cluster's share of the replicates costs about as much as this many rows."""

MAX_HYPERGEOMETRIC_POPULATION = 1e9
"""NumPy draws without replacement only from smaller populations. For larger ones, drawing with
replacement is the same to nine digits."""

MAX_ENUMERATED_CLUSTERS = 62
"""Sign patterns are enumerated as the bits of a 64-bit integer."""

MAX_REFINEMENTS = 20
"""Rounds in which tied clusters are told apart by their neighbours. Only long chains need more."""

MAX_SYMMETRIES = 100
"""The most groups of tied clusters that are then settled one by one. Any others keep the order of
their codes, which can move a seeded figure only within its Monte Carlo error."""

MAX_SYMMETRY_WORK = 2_000_000
"""Those groups times the occupied cells are kept below this, which takes about a second."""

PROGRESS_DELAY = 2
"""Seconds before a progress bar appears unasked, so that a quick fit prints nothing."""

# Where one algorithm overtakes another. These change only the speed.

FEW_COLUMNS = 3
"""Up to here, working column by column beats building a sparse matrix or reading the rows again."""

FEW_ROWS = 2**11
"""Up to here, a sparse matrix takes longer to build than it saves on a few columns' products."""

FEW_GROUPS = 2**12
"""Below this, one column's sums by group fit in the fastest cache, so columns are taken singly."""

NARROW_MATRIX = 4
"""Up to this many columns, BLAS forms x'x more slowly than separate dot products do."""

QR_WORKSPACE = 64
"""LAPACK's workspace for each column, which lets it use its blocked algorithm."""

MAX_TABLE_PER_KEY = 8
"""A look-up table renumbers keys faster than sorting does, up to this many entries for each key."""

FEW_CELLS = 512
"""Up to this many clusters times arms, ccv can loop over them, and so read the rows only once."""

ROWS_PER_LOOPED_CELL = 256
"""Blocks grow so that each turn of that loop has at least this many rows to work on."""

DENSE_IF_ONE_CELL_IN = 3
"""An array is multiplied faster as a dense matrix once more than one cell in this many is full."""
