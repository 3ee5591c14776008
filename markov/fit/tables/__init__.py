"""Observations in tables, read without a Python call per row.

A *long* table has a row for each observation: a subject, a time and a state. A *wide* one has a row for each subject
and a column for each time. *From-to rows* have a row for each transition, and a table of *counts* a cell for each.
"""
