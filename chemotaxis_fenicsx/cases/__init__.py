"""From a case file to a `Simulation` and its folder of results."""
