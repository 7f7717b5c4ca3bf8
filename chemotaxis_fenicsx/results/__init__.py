"""What a run leaves on disk: its folder, series, diagnostics and checkpoints."""
