"""Compiled loops. Importing one of these modules imports numba, so do it only where that pays."""
