"""The steps of fitting and tuning, as functions of arrays that a job maps and reduces."""
