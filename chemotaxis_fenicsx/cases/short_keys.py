"""The words of [model], the short form for cells u and their signals."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

from .. import presets
from ..errors import choice
from ..model.chemotaxis import Chemotaxis, KellerSegel, Signal
from .tables import Table, keywords

KEYS = ("preset", "signals", *keywords(KellerSegel))
INITIAL_KEYS = ("u", "c")
SYNONYMS = {
    "cell_diffusion": "d du d1 dn mu diffusion diffusivity motility",
    "signal_diffusion": "dc dv d2",
    "sensitivity": "chi chi0 χ chemotaxis",
    "signal_production": "alpha production secretion",
    "production": "alpha secretion signalproduction",
    "signal_decay": "beta decay degradation",
    "decay": "beta degradation signaldecay",
    "signal_time_scale": "tau epsilon timescale",
    "growth": "f reaction kinetics",
    "cell_source": "source",
    "rate": "r growthrate",
    "capacity": "k carryingcapacity",
    "signals": "signal",
    "u": "u0 uinit n n0 rho rho0 density cells",
    "c": "c0 cinit v v0 signal",
}
ADVICE = {
    "t": "In [model] only a source may depend on the time. In [fields.NAME] any formula may.",
    "u": "Only a coefficient in [model] may depend on u, and a source may not.",
}


def model_keywords(table: Mapping[str, Any]) -> Table:
    """The keys that a [model] table may have besides "preset", with their defaults."""
    if "preset" not in table:
        general = "signals" in table
        return {"signals": None, **keywords(Chemotaxis)} if general else keywords(KellerSegel)
    choice("[model] preset", table["preset"], presets.__all__)
    preset = getattr(presets, table["preset"])
    own = {p.name: p.default for p in inspect.signature(preset).parameters.values()}
    del own["others"]
    sample = preset()
    inherited = keywords(type(sample)).items()
    return {key: value for key, value in inherited if getattr(sample, key) == value} | own


def other_models(table: Table) -> dict[str, Collection[str]]:
    """Where a key may belong that this [model] does not take."""
    homes: dict[str, Collection[str]] = {}
    if "signals" in table and "preset" not in table:
        homes["[model.signals.NAME]"] = keywords(Signal)
    for name in presets.__all__:
        own = model_keywords({"preset": name}).keys() - KEYS
        homes[f'[model] with preset = "{name}"'] = own
    return homes
