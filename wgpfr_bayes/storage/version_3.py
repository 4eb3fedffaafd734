"""Format version 3. It differs from version 2 in these ways.

- A Specification has `uncertainty`. Earlier fits have "model".
- Scales have the least noise `floor`, by group, where they had the `bending` that it came from.
- A fit has `replays`: by kind of curve, the fields of `Sizes` that resize its checked forecasts.
- A model has `estimated_modes`: those of the default kernel, or null if its modes were sampled.
- A smooth basis has no sites. An earlier fit keeps their draws, but not their priors.
"""

from typing import Any

import numpy as np

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.storage import version_2

BENDINGS = "mean_bending", "effect_bending"
"""The sites of version 2's smooth basis, each by group."""
FIELDS = version_2.FIELDS | {
    "fit": (*version_2.FIELDS["fit"], "replays"),
    "model": (*version_2.FIELDS["model"], "estimated_modes"),
    "Specification": (*version_2.FIELDS["Specification"], "uncertainty"),
    "Scales": (*(name for name in version_2.FIELDS["Scales"] if name != "bending"), "floor"),
}


def checked(name: str, stored: dict[str, Any]) -> dict[str, Any]:
    """All the fields of a part, record, kernel or prior, from those that a file has."""
    found = dict(stored)
    if name == "Scales" and "floor" not in found and "spread" in found:
        found["floor"] = np.maximum(1e-5 * found["spread"], 1e-7 * found.get("bending", 0.0))
    if name == "Specification" and "uncertainty" not in found:
        found["uncertainty"] = "model"
        if isinstance(priors := found.get("priors"), dict):
            found["priors"] = {site: priors[site] for site in priors if site not in BENDINGS}
    if name == "fit":
        found.setdefault("replays", {})
    if name == "model":
        found.setdefault("estimated_modes", None)
    found = version_2.ABSENT.get(name, {}) | found
    found.pop("bending", None)
    if odd := sorted(set(found) ^ set(FIELDS[name])):
        raise InputError(
            f"This file's {name} differs from its format in the fields {odd}. Use a file that "
            "Fit.save wrote."
        )
    return found
