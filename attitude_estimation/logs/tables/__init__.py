"""Reads and writes tables: CSV files, xlsx workbooks, DataFrames and dicts of arrays."""
