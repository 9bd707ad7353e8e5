"""Limits in reading the caller's data. They decide speed, warnings and refusals, never a figure."""

# Noticing that a frame was sorted in place after its model was built.

SPOT_CHECK_ROWS = 200
"""How many rows are compared. They are evenly spread, so that any sort moves some of them."""

SPOT_CHECK_CANDIDATES = 50
"""How many of a frame's first columns are considered, so that a wide frame costs no more."""

SPOT_CHECK_COLUMNS = 2
"""How many columns are compared. The frame may already have been sorted by one of them."""

# Labels of clusters and effects.

MOST_LISTED_COLUMNS = 64
"""A longer list of strings is taken for labels, of the wrong length, and not for columns' names."""

LOOK_UP_FIRST_ROWS = 2**13
"""Integer labels are coded by a look-up table, not by hashing, if all occur in this many rows."""

LOOK_UP_LARGEST_LABEL = 2**16
"""The table has an entry for each integer up to the largest label, and should stay in cache."""

LOOK_UP_MOST_LABELS = 2**10
"""With more labels than this in the first rows, others are likely to follow."""

SEED_BITS = 32
"""The size of a fresh seed. It is reported, so should be short enough to copy."""

LEGACY_SEED_BOUND = 2**31 - 1
"""The bound on a seed drawn from a ``RandomState``, whose integers have 32 bits on Windows."""

MISSPELT_KEYWORD_SIMILARITY = 0.75
"""A keyword this like ``cov_type`` or ``groups``, by difflib's ratio, is refused as a slip."""

# Text that may have been meant as numbers.

LABELS_SEARCHED_FOR_TEXT = 100
"""A column with no string among this many of its first labels is not checked as text."""

LONGEST_MISSING_MARK = len("#div/0!")
"""A longer label cannot be a mark for a missing value, so is not matched against them."""

NUMERIC_SHARE = 0.8
"""Text is taken for misread numbers if this share of its labels, marks aside, look like numbers."""

FEWEST_NUMERIC_LABELS = 2
"""One number among a factor's labels, as in "0" and "some", is no sign of misread numbers."""

FEWEST_LABELS_OF_A_MEASUREMENT = 10
"""Fewer labels than this, all clean numbers, are taken for a factor's codes and not warned of."""

# Designs that cannot fit in memory.

ASSUMED_MEMORY_BYTES = 2**36
"""The memory assumed where the system cannot say: 64 GB, so that few fits are refused in vain."""

ROWS_ALWAYS_FITTING = 1000
"""In a frame no longer than this, a numeric factor's levels are too few to be worth counting."""

# Building a design without the formula engine.

MOST_CACHED_LEVELS = 100
"""A formula's coding is cached only up to this many levels: its size is their square."""

ROWS_PER_LEVEL = 4
"""A coding that is not cached costs as much as a row for each level. It pays above this ratio."""

MOST_COLUMNS_FILLED_IN_TURN = 4
"""For more dummies than this, writing each row's single 1 is faster than filling each column."""

# Dask.

SAME_DESIGN = 1e-11
"""How far the checksum of a computed column may move between readings, relative to its size. That
is above the rounding of a sum, and below a change of one row in ten billion."""

SCRATCH_PIECE_FLOATS = 15_000
"""The size of an array just under the 128 kB from which glibc maps it apart from the heap."""

SCRATCH_PIECES = 500
"""So many of those, 60 MB, hold a partition's codes and the temporaries of a block of its rows."""

FAN_IN = 8
"""How many partitions' sums one task adds. It bounds a worker's memory, and fixes the rounding."""

ROWS_TO_LEARN_TYPES = 200
"""How many rows patsy is shown, to learn each factor's type and width."""

ROWS_PROBED_PER_PARTITION = 25
"""How many rows of each partition are pooled, to see if a term's values depend on other rows."""

SAME_VALUE_TOLERANCE = 1e-9
"""The relative difference, from rounding alone, allowed between two evaluations of such a term."""

DISTINCT_VALUES_KEPT = 3
"""Three values of a regressor tell whether it is constant, binary or neither."""

ROWS_SEARCHED_FIRST = 100
"""Most regressors show three values within this many rows, which spares a search of them all."""
