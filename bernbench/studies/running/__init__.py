"""Does the tasks that a store lacks, in worker processes."""
