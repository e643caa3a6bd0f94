"""Reads data from text tables and workbooks. Start at ``data_files.py``."""
