"""The reference, the judge, and studies from their files to their reports."""
