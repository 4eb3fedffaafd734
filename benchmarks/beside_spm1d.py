"""Stretches and verdicts on three biomechanical data sets, beside those of spm1d.

WGPFR_DATA=FOLDER python -m benchmarks.beside_spm1d [--method nuts]

Both work at the 5% level. spm1d's test is the parametric one, by random field theory. Its
two-way ANOVA needs equal cells, so the knee has its general linear model.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import spm1d

import wgpfr_bayes as wg
from benchmarks import biomechanics, tracks

ALPHA = 0.05


def _arrays(curves: wg.Curves) -> tuple[np.ndarray, pd.DataFrame]:
    return curves.points.reshape(len(curves), -1), curves.to_frame().groupby("curve").first()


def _theirs(test: Any) -> dict[str, Any]:
    """spm1d gives each cluster a p of its own. That of the whole curve is for the highest point."""
    found = test.inference(ALPHA, two_tailed=True)
    p = 2 * spm1d.rft1d.t.sf(np.abs(test.z).max(), test.df[1], test.Q, test.fwhm)
    return {"spm1d p": min(p, 1.0), "spm1d": _words([c.endpoints for c in found.clusters])}


def _ours(fit: wg.Fit, term: str, result: Any) -> dict[str, Any]:
    return {"p": fit.anova().p[term], "ours": _words(wg.intervals(result)[["start", "end"]].values)}


def _words(stretches: Any) -> str:
    return ", ".join(f"{start:.1f} to {end:.1f}" for start, end in stretches) or "none"


def compared(folder: Path, method: str) -> Iterator[tuple[str, dict[str, Any]]]:
    def fitted(formula: str, curves: wg.Curves) -> tuple[wg.Fit, dict[str, Any]]:
        fit = wg.WGPFR(formula).fit(curves, method, progress=False)
        return fit, {"times": np.unique(curves.times), "prob": 1 - ALPHA}

    curves = biomechanics.force(folder)
    (values, table), (fit, band) = _arrays(curves), fitted("~ speed", curves)
    theirs = _theirs(spm1d.stats.regress(values, table.speed.to_numpy()))
    yield "force: speed", _ours(fit, "speed", fit.effect("speed", **band)) | theirs

    curves = biomechanics.arch(folder)
    (values, table), (fit, band) = _arrays(curves), fitted("~ condition + (1 | pair)", curves)
    theirs = _theirs(spm1d.stats.ttest_paired(*(values[table.condition == c] for c in "ab")))
    yield "arch: condition", _ours(fit, "condition", fit.effect("condition", **band)) | theirs

    curves = biomechanics.knee(folder)
    (values, table), (fit, band) = _arrays(curves), fitted("~ group * sex", curves)
    group, sex = (2.0 * pd.factorize(table[name])[0] - 1 for name in ("group", "sex"))
    design = np.column_stack([group, sex, group * sex, np.ones(len(table))])
    results = [fit.pairwise(name, **band) for name in ("group", "sex")]
    results.append(fit.effect(fit.terms[-1], **band))
    for k, (term, result) in enumerate(zip(fit.anova().index, results, strict=True)):
        theirs = _theirs(spm1d.stats.glm(values, design, np.eye(4)[k]))
        yield f"knee: {term}", _ours(fit, term, result) | theirs

    # With codes of plus and minus one, a term's own effect weighs the four cells alike.
    coded = curves.assign(g=group[curves.index], s=sex[curves.index])
    found = wg.intervals(fitted("~ g * s", coded)[0].effect("s", **band))
    theirs = _theirs(spm1d.stats.glm(values, design, np.eye(4)[1]))
    yield "knee: sex, cells alike", {"ours": _words(found[["start", "end"]].values)} | theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=["map", "nuts"], default="map")
    options, folder = parser.parse_args(), tracks.required_folder()
    table = pd.DataFrame.from_dict(dict(compared(folder, options.method)), orient="index")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
