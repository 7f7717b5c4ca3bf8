"""Observers that report on a run or end it."""
