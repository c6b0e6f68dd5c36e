"""Transcribe a whole corpus into a folder of Parquet parts, and choose from those what to correct."""
