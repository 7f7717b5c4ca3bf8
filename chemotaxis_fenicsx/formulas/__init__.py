"""The formula language of case files, and the pictures and tables that it reads."""
