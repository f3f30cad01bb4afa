"""The sizes that bound a run's memory and its number of files. No result depends on them."""

EXTENT_ROWS = 8192  # the most in one extent
BATCH_CELLS = 2_500_000  # what one task holds in memory at a time
BATCH_BYTES = 32 * 2**20  # of the partitions that one task reads, unless one is larger
WAVE = 32  # tasks that read partitions, before small extents are merged
PROCESS_WINDOWS = 3000  # short ones, whose search pays for the 2 seconds that a process takes to start
CHECKPOINT_ROWS = 200_000  # work on so many is saved as it goes, against a kill
MERGED_FILES = 8  # a series' rows in this many files of like size are merged
LOG_ROWS = 20_000  # the last file of `changes` and `alerts` grows to this, so that runs add few files
BUCKET_SERIES = 1000
