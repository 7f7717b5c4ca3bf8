"""Files in and out: case files, formulas, meshes, results, checkpoints and pictures."""
