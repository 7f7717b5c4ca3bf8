"""The schemes in space. Each solves one implicit step."""
