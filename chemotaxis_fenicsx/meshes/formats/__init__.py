"""The readers of mesh formats. Each turns a file into `Contents`."""
