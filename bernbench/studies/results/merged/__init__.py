"""A merged folder: one store and one table for the rows of several runs, which are its parts."""
