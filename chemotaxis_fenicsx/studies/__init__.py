"""What runs a case many times."""
