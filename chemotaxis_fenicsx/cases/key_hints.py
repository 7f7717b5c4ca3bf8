"""Finds the key that is meant by a usual symbol, or by a key in the wrong section."""

from collections.abc import Collection, Mapping

from ..errors import suggestion
from . import short_keys

type Sections = Mapping[str, Collection[str]]

# Compared in lower case and without underscores. Of two keys, the one that fits the table wins.
_SYNONYMS = {
    **short_keys.SYNONYMS,
    "diffusion": "d dc dv d2 diffusivity motility celldiffusion signaldiffusion",
    "taxis": "chi χ sensitivity chemotaxis haptotaxis follows",
    "reaction": "f growth kinetics production decay",
    "time_scale": "tau epsilon signaltimescale",
    "source": "cellsource signalsource",
    "velocity": "v flow advection convection drift wind",
    "boundary": "bc bcs boundaries boundarycondition boundaryconditions",
    "value": "dirichlet fixed",
    "flux": "neumann influx",
    "exchange": "robin rate",
    "outside": "ambient external",
    "closed": "noflux zeroflux wall neumann",
    "outflow": "outlet open",
    "boundaries": "boundary parts",
    "step": "dt deltat δt tau timestep stepsize",
    "end": "t tend tf tfinal tmax tstop endtime finaltime duration stop",
    "rtol": "tol tolerance reltol",
    "atol": "abstol",
    "max_step": "dtmax hmax maxdt",
    "breakpoints": "tstops jumps discontinuities",
    "cells": "n nx ny nz ncells numcells elements resolution",
    "lower": "xmin ymin zmin min origin",
    "upper": "l lx ly lz length size width height xmax ymax zmax max",
    "radius": "r",
    "shape": "type kind geometry domain",
    "file": "path filename",
    "time_order": "order",
    "scheme": "method",
    "max_iterations": "maxit maxiter",
    "every": "interval saveevery outputevery dtout",
    "picture": "plot png",
    "mesh": "domain geometry grid",
    "parameters": "params constants",
    "data": "files images pictures tables measurements",
    "initial": "ic init initialcondition initialconditions initialdata",
    "fields": "field species",
    "model": "equations physics",
    "solver": "numerics settings",
    "output": "results",
    "events": "event doses",
    "at": "time times",
    "when": "if condition trigger",
    "of": "field integrand",
    "average": "mean normalise normalize",
    "inside": "mask",
}


def _bare(word: str) -> str:
    return word.lower().replace("_", "").replace("-", "").replace(" ", "")


def _is_meant(word: str, key: str) -> bool:
    return _bare(word) in (_bare(key), *_SYNONYMS.get(key, "").split())


def find_key(word: str, sections: Sections) -> tuple[str, str] | None:
    """The section and the key that `word` most likely stands for."""
    places = [(section, key) for section, keys in sections.items() for key in keys]
    exact = [place for place in places if place[1] == word]
    return next(iter(exact + [place for place in places if _is_meant(word, place[1])]), None)


def about_key(word: str, known: Collection[str], elsewhere: Sections) -> str:
    """Advice on a `word` that is not among the `known` keys of its table."""
    if found := find_key(word, {"": known}):
        return f'Did you mean "{found[1]}"?'
    if (stem := word.removesuffix("0").removesuffix("_")) in known:
        return f'Did you mean "{stem}"?'
    if found := find_key(word, elsewhere):
        section, key = found
        return f"It belongs in {section}." if key == word else f'Did you mean "{key}" in {section}?'
    return suggestion(word, known)
