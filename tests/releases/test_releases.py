"""What each release promised: its public names, and the fits that it saved."""

import json
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import wgpfr_bayes as wg
from tests.releases.fits import answers
from tests.releases.signatures import signatures
from wgpfr_bayes import compilation
from wgpfr_bayes.data import Schema
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.process.native import library
from wgpfr_bayes.storage import netcdf, records, version_1, version_2, version_3

FOLDER = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def kept(pattern):
    paths = sorted(FOLDER.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def accepts(new, old):
    """Whether every call that fitted the old parameters means the same with the new ones."""
    if new is None or old is None:
        return new == old
    before, now = ([p for p in each if p[1] in POSITIONAL] for each in (old, new))
    by_name = {p[0]: p for p in new}
    added = [p for p in new if p[0] not in {each[0] for each in old}]
    return (
        [p[0] for p in now[: len(before)]] == [p[0] for p in before]
        and all(by_name.get(p[0], [])[: len(p)] == p for p in old)
        and all(len(p) == 3 or p[1].startswith("VAR_") for p in added)
    )


def test_a_broken_signature_would_be_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    c = ["c", "KEYWORD_ONLY"]
    assert accepts([a, b, [*c, "0"]], [a, b]) and accepts([[*a, "0"], b], [a, b])
    broken = [[a], [b, a], [a, b[:2]], [a, [*b[:2], "2"]], [a, b, c], [a, ["b", c[1], "1"]], None]
    assert not any(accepts(new, [a, b]) for new in broken)


@kept("signatures.json")
def test_every_released_name_takes_its_released_arguments(path):
    released, today = json.loads(path.read_text()), signatures()
    draws = next(each for each in released["WGPFR.fit"] if each[0] == "draws")
    draws[2] = "'auto'"  # the one default that has changed, as the changelog says
    assert [name for name in released if name not in today] == []
    assert [name for name, old in released.items() if not accepts(today[name], old)] == []


def test_the_version_is_that_of_the_installed_package():
    assert wg.__version__ == version("wgpfr-bayes")


@pytest.mark.filterwarnings("ignore:This fit lacks the terms")
@pytest.mark.parametrize("native", [False, True])
@kept("*.nc")
def test_a_released_fit_answers_as_it_did(path, native, tmp_path, monkeypatch):
    """The native filter rounds otherwise. A density at a fitted point, whose variance is a tiny
    difference of two others, shows that from its sixth digit on.
    """
    if not native:
        monkeypatch.setattr(library, "width", lambda: None)
    monkeypatch.setattr(compilation, "_programs", {})
    wg.load(path).save(tmp_path / "again.nc")
    expected = json.loads(path.with_suffix(".json").read_text())
    for each in [tmp_path / "again.nc"] if native else [path]:
        found = answers(wg.load(each))
        for name, values in expected.items():
            digits = 1e-5 if native and name == "fitted density" else 1e-8
            digits = 0.1 if name.startswith("drawn") else digits
            np.testing.assert_allclose(found[name], values, rtol=digits, atol=1e-8, err_msg=name)


def test_the_added_groups_of_a_released_fit_are_there():
    idata = wg.load(FOLDER / "0.1.0" / "sphere-extended.nc").idata
    assert idata["log_likelihood"]["point"].shape == (2, 10, 6)
    assert idata["prior"]["noise"].shape == (1, 3, 2)
    for group in ("prior_predictive", "posterior_predictive"):
        assert idata[group]["point"].shape == (1, 3, 48, 3)


def test_a_released_fit_that_lost_a_level_says_so():
    with pytest.warns(wg.DataWarning, match=r"lacks the terms \['group\[T.__b\]'\].*fit it again"):
        fit = wg.load(FOLDER / "0.1.0" / "globe-underscored-level.nc")
    assert fit.terms == ("Intercept", "group[T.c]")


def test_the_format_has_a_place_for_every_field_in_memory():
    """A new field fails here, until a new format version stores it."""

    def names(kind):
        return {field.name for field in fields(kind) if field.init}

    for name, kind in records.CLASSES.items():
        if is_dataclass(kind) and "columns" not in version_3.FIELDS[name]:
            stored = {"design_root" if f == "mix" else f for f in version_3.FIELDS[name]}
            assert names(kind) == stored, name
    assert names(Model) - {"coding"} == set(version_3.FIELDS["model"])
    assert names(Estimate) - {"model", "draws", "stats"} == set(version_1.PARTS["estimate"])
    assert names(Schema) == set(version_1.ROLES)
    assert set(wg.kernels.__all__) - set(version_2.KERNELS) == {"Kernel"}
    assert set(wg.geometry.registry.BUILT_IN) == set(version_2.MANIFOLDS)


def test_a_file_with_other_fields_is_refused(tmp_path):
    groups = netcdf.read_file(FOLDER / "0.1.0" / "sphere-ambient.nc")
    model = groups["wgpfr_model"]
    model.attrs["tree"] = model.attrs["tree"].replace('"leading"', '"first"')
    (tmp_path / "fit.nc").write_bytes(netcdf.to_bytes(groups))
    with pytest.raises(wg.InputError, match=r"Axes differs .* \['first', 'leading'\]"):
        wg.load(tmp_path / "fit.nc")
