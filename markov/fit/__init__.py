"""Chains from data."""
