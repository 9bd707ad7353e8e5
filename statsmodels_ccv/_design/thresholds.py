"""Every threshold by which a study's design is recognised, and a covariance type advised.

All are our own. Those of the advice come from the simulation ``replication.advice``.
"""

# Warnings about the clusters

FEW_CLUSTERS = 10
"""With fewer clusters than this, every fit warns."""

MISLEADING_COUNT = 6
"""A small effective number of clusters draws a warning if their count is this many times larger.

Where a dozen clusters weigh like two or three, their count already tells the reader to take care.
"""

SURELY_SPREAD_OUT = 0.2
"""The share of a regressor's variation that no cluster may reach in a glimpse of the rows.

Then its effective number of clusters is at least 5, and the other rows need not be read.
"""

GLIMPSE_IS_TYPICAL = 0.85
"""A glimpse must show this share of the variation due from it, or it has missed an outlier."""

CLUSTERS_PER_STRATUM_DUMMY = 4
"""A factor with a dummy for every so many clusters, or fewer, may stand for strata."""

SMALL_STRATUM = 10
"""The most clusters that a small stratum holds, on average."""

HARMFUL_STRATUM = 4
"""Effects for strata of up to this many clusters take a quarter or more off their variance."""

MOST_SUSPECTS = 5
"""How many dummies, beside the first term, are tried as the treatment of a stratified trial."""

# Panels

CHANCE = 0.001
"""The p-value under which a pattern in the treatment is not put down to chance."""

SAME_TREATMENT = 1e-9
"""Treatments that differ by less than this share of the largest are one value."""

CELLS_PER_OCCUPIED = 4
"""In a panel, at least one in so many cells of a unit and a period has rows."""

EXPECTED_MIXED = 10
"""Rows share their treatment beyond chance if so many would otherwise differ from their group."""

FEWEST_SWITCHERS = 10
"""So many units inside the clusters do not all switch the same way by chance."""

FEWEST_CELLS = 50
"""So many rows do not each have a cell of their own by chance, if the levels recur."""

NEARLY_CONSTANT = 0.5
"""Cells nearly decide the treatment if it keeps under this share of its variance within them.

It is compared with the variance within clusters and within periods. A law that starts in mid-year
keeps about a quarter, and a covariate that goes with both state and age keeps nearly all.
"""

SURELY_NOT_CONSTANT = 0.75
"""A share above this in a sample of the rows settles that question."""

FEWEST_FURTHER_ROWS = 100
"""That share is judged only if so many rows have an earlier one in their cell."""

FEWEST_PERIODS = 3
"""A column with fewer values may be the treatment's own label, rather than time."""

ARMS_PER_CLUSTER = 4
"""Up to this many arms, a column with a label for each cluster and arm does not count as units."""

# Searching the data's columns for periods and units

SCREENING_ROWS = (512, 4096)
"""Columns are ruled out on so many random rows first. Nearly all go in the first round."""

LAST_SCREENING_ROWS = 2**15
"""The last round reads this many rows, or `ROWS_PER_ROOT` times the root of N if that is more."""

ROWS_PER_ROOT = 20
"""So many random rows hold 200 pairs from one unit, if each unit has two rows."""

RECURRING_VALUES = 0.9
"""A column that numbers units within clusters has at most this many values for each row."""

MOST_CANDIDATES = 5
"""How many of the columns that pass the screening are read in full, for periods and for units."""

# The treatment

CONSTANT_DOSE = 1e-13
"""A dose whose spread is under this share of its mean takes only one value."""

EXPECTED_OVERLAP = 5
"""Two dummies exclude each other beyond chance if so many rows would otherwise have both."""

FEWEST_ROWS_OF_A_PRODUCT = 20
"""A regressor that is nonzero in so many rows, all treated, may be made from the treatment."""

FEWEST_ASSIGNMENTS = 20
"""With fewer assignments than this, a permutation test has no p-value under 5%."""

NO_SPREAD_OF_DOSES = 1e-10
"""A cluster has one dose if the variance of its standardised doses is below this."""

EQUAL_SIZES = 1e-9
"""Below this mean difference in logs, the largest clusters are of one size, and have no tail."""

TAIL_SHARE = 0.1
"""Hill's estimate uses this share of the clusters, or the root of their number if that is more."""

# The Conley-Taber test

MOST_WITHIN_CELLS = 0.1
"""The share of a treatment's variation that may lie within cells, where no placebo reaches it."""

UNUSUALLY_QUIET = 2
"""The treated clusters are quieter than chance would make them if the mean rank of their noise is
this many standard errors below the middle. Placebo laws in such states were covered 0.89."""

LEAST_INFORMATION = 2
"""A Poisson or logit coefficient with less information than this, which four events before a law
and four after it give, is far from linear in the data. Placebo laws were then covered 0.89."""

FEW_PERIODS_FOR_NOISE = 3
"""With fewer periods than this left to measure a cluster's noise, intervals are twice too wide."""

# The advice

SMALL_FRACTION = 0.05
"""At or below this sampled share of the clusters, ccv is nearly the cluster variance."""

MANY_EFFECTIVE = 40
"""From this many effective clusters, the usual cluster variance serves."""

MANY_EFFECTIVE_IF_UNEVEN = 100
"""The same, if they are under half of the clusters."""

FEW_EFFECTIVE = 15
"""Below this many effective clusters, Hansen's jackknife covers better than CR2."""

FEW_TREATED = 8
"""The same, for the clusters in the rarest arm."""

SHARES_DIFFER = 0.01
"""The p-value under which the clusters' chances of treatment are taken to differ."""

USABLE_ROWS = 0.5
"""ccv is advised only if clusters with two rows in every arm hold this share of the rows."""

HEAVY_TAIL = 2
"""Below this tail exponent, the clusters' sizes have no finite variance."""

UNEVEN_SHARE = 0.75
"""Assigned clusters are uneven if their effective number is under this share of their count.

CR2 then covered 92% to 94%, and the wild bootstrap 95%.
"""

CONLEY_TABER_UP_TO = ((0, 0), (4, 2), (5, 4))
"""From so many periods, the Conley-Taber test is advised for up to so many treated clusters.

With fewer periods or more treated clusters, Hansen's jackknife gives an interval about as short,
and suffers less if the treated clusters are of one kind.
"""

STRONG_FIRST_STAGE = 100
"""From this first-stage F, a t interval is advised rather than the Anderson-Rubin set.

A clustered F overstates the strength. Where it was 10 to 50, t intervals covered 83% to 91%.
"""

WEAK_FIRST_STAGE = 10
"""Staiger and Stock's (1997) rule of thumb: instruments with a smaller F are weak."""

# Blocks of periods. These come from simulations of 5 to 200 periods and 15 to 200 units.

BLOCKS_FROM_PERIODS = ((0, 5), (100, 6), (200, 8))
"""From so many periods, so many blocks.

Five is the fewest whose interval is within 1.6 times the width needed when periods share no shock.
More are too short to outlast an autocorrelation of 0.8, until the periods are many.
"""

FEWEST_BLOCKS = 4
"""The blocks for shocks that are seen to persist. With no shocks they are 1.8 times too wide."""

FEW_EFFECTIVE_PERIODS = 30
"""Shocks that are worth fewer independent periods than this get `FEWEST_BLOCKS`."""

TOO_FEW_EFFECTIVE_PERIODS = 12
"""With fewer than this, even the advised blocks covered only 91% to 93% in some designs."""

SIGN_OF_PERSISTENCE = 1
"""Effective periods are counted only if the autocorrelation is this many standard errors above 0.

A stricter test misses too much of the persistence in short panels.
"""

HARMLESS_PERSISTENCE = 0.15
"""A 95% interval still covers 93% if the variance is larger by this share than its estimate."""

ORDER_SHOWS = (3, 1)
"""The z statistics above which the order of the first and of the second column marks it as time.

Time is asked for second, and missing it there costs coverage where a false alarm costs only width.
"""

# The first stage

INSTRUMENTS_PER_CLUSTER = 0.5
"""From this many excluded instruments for each cluster, a clustered F cannot be trusted.

With q instruments and G equal clusters it is about (G - 1)/(G - q) times too large, as Hotelling's
T-squared is: here, twice.
"""

SATURATED_FIRST_STAGE = 0.5
"""A first stage is nearly exact if the instruments use this share of its degrees of freedom.

Even useless instruments then reproduce that share of the regressor's variance, errors and all.
"""
