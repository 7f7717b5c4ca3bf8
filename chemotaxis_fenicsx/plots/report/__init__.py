"""The page that reports on a run or a sweep: one HTML file that refers to nothing outside."""
