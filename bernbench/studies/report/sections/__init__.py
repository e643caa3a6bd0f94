"""One module for each part of the report. Each turns annotated rows into blocks."""
