"""Spoken term detection: find where a query's frames recur among stored ones."""
