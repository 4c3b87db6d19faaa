"""What the manual of the latest release shows still works. Additions pass; removals and changes
fail. The record changes only together with an entry in the changelog.
"""

import hashlib
import json

import numba
import numpy as np
import pytest
from fastms.kernels.likelihood import log_likelihood, workspace

import fastms

from ..helpers import ROOT
from . import cases, offered

RELEASED = json.loads(offered.RECORD.read_text())


def broken(then, now, tolerance=0.0, path=""):
    """Where `now` no longer offers what `then` did."""
    if isinstance(then, dict):
        return [
            problem
            for key, value in then.items()
            for problem in (
                broken(value, now[key], tolerance, f"{path}/{key}")
                if isinstance(now, dict) and key in now
                else [f"{path}/{key} is gone"]
            )
        ]
    if isinstance(then, list | float):
        same = np.shape(now) == np.shape(then) and np.allclose(now, then, tolerance, tolerance)
    else:
        same = now == then
    return [] if same else [f"{path} was {then}, and is {now}"]


def test_the_changelog_is_of_this_record():
    digest = hashlib.sha256(offered.RECORD.read_text().encode()).hexdigest()[:12]
    changelog = (ROOT / "docs" / "changelog.md").read_text(encoding="utf-8")
    assert f"<!-- record {digest} -->" in changelog, "Say in the changelog what changed."


def test_a_removal_fails_and_an_addition_passes():
    then = {"fit": {"data": "0", "seed": "1 = 0"}, "N": [1.0, 2.0]}
    assert not broken(then, {"fit": then["fit"] | {"new": "KEYWORD_ONLY"}, "N": [1, 2], "new": 1})
    assert broken(then, then | {"fit": {"data": "0"}}) == ["/fit/seed is gone"]
    assert broken(then, then | {"fit": {"data": "0", "seed": "2 = 0"}})
    assert broken(then, then | {"N": [1.0, 2.1]}, 1e-4)


def test_names_arguments_positions_and_defaults():
    assert broken(RELEASED["names"], offered.names()) == []
    assert issubclass(fastms.InputError, ValueError)
    assert issubclass(fastms.ModelError, ValueError)


def test_commands_and_flags():
    assert broken(RELEASED["flags"], offered.flags()) == []


def test_json_keys():
    assert broken(RELEASED["json"], offered.json_keys()) == []


def test_seeded_simulations():
    assert broken(RELEASED["simulations"], offered.simulations()) == []


@pytest.mark.parametrize("name", RELEASED["fits"])
def test_coefficients_parameters_and_estimates(name):
    then, now = RELEASED["fits"][name], offered.fitted(name)
    assert broken(then, now, 1e-4) == []
    assert broken({key: then[key] for key in ("probabilities", "value")}, now, 1e-10) == []


@pytest.mark.parametrize("path", sorted(offered.STORED.glob("counts-*")), ids=lambda x: x.stem)
def test_saved_counts_open_whole(path):
    counts, saved = fastms.count(path), json.loads(path.read_text())
    del saved["format"]
    assert {key: counts.to_dict()[key] for key in saved} == saved


def test_every_format_of_saved_counts_is_stored():
    formats = {json.loads(x.read_text())["format"] for x in offered.STORED.glob("counts-*")}
    assert formats == set(range(1, fastms.count(["110"]).to_dict()["format"] + 1))


def test_the_check_still_warns():
    assert RELEASED["checks"] == {"not-closed": True, "poor-fit": True, "better-model": True}
    assert broken(RELEASED["checks"], offered.checks()) == []


def test_classical_estimators():
    assert broken(RELEASED["classical"], offered.classical(), 1e-8) == []


@pytest.mark.parametrize("name", RELEASED["readings"])
def test_readings(name):
    assert broken(RELEASED["readings"][name], offered.read(name)) == []


def test_stored_files_give_what_they_gave():
    assert broken(RELEASED["stored"], offered.stored(), 1e-4) == []


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("AB0\n0BU\nAB0\n", {"format": "history", "header": False, "encoding": "utf-8"}),
        ("ch,k\nAB0,2\n0BU,1\n", {"freq": "k", "occasions": 3, "unsampled": []}),
        ("AB0 1 1;\n0BU 0 1;\n", {"format": "mark", "groups": 2, "sheet": 1}),
        ("t1,t2,t3\nA,B,0\n0,B,U\nA,B,0\n", {"format": "wide"}),
        ("H: S:\nAB0 2\n0BU 1\n", {"format": "headed"}),
        (
            "who,when,where\nx,1/2/20,A\nx,2/2/20,B\nx,2/2/20,A\ny,2/2/20,B\ny,1/3/20,U\n"
            "z,1/2/20,A\nz,2/2/20,B\n",
            {"id": "who", "occasion": "when", "state": "where", "date_order": "dmy"}
            | {"format": "long", "clash": "first"},
        ),
        (
            "s x 1 A\ns x 2 B\ns y 2 B\ns y 3 U\ns z 1 A\ns z 2 B\n",
            {"format": "secr", "state": "detector"},
        ),
    ],
)
def test_options_for_reading(tmp_path, text, options):
    (path := tmp_path / "data.txt").write_text(text)
    expected = fastms.Histories(["AB0", "0BU"], [2, 1], unknown="U")
    assert fastms.read(path, **options, states=["A", "B"], unknown="U") == expected


def test_the_public_kernel_from_a_users_own_numba_code():
    @numba.njit
    def at(statistics, parameters, gradient, work):
        return log_likelihood(statistics, 400.0, parameters, gradient, work, True)

    counts = fastms.count(cases.simulated("plain"))
    statistics = tuple(x.astype(float) for x in (counts.z, counts.n, counts.v))
    then = RELEASED["fits"]["Mtbh"]["probabilities"]
    shapes = {"p": (4, 2), "c": (4, 2), "psi": (3, 2, 2), "alpha": (2,)}
    truth = {name: np.reshape(then[name], shape) for name, shape in shapes.items()}
    # Any memory order will do.
    parameters = tuple(np.asfortranarray(x) for x in truth.values())
    gradient = tuple(np.ones_like(x) for x in parameters)
    value = at(statistics, parameters, gradient, workspace(4, 2))
    assert value == pytest.approx(fastms.loglik(counts, 400, **truth), rel=1e-12)
    up, down = (fastms.loglik(counts, 400, **truth | {"c": truth["c"] + h}) for h in (1e-6, -1e-6))
    assert gradient[1].sum() == pytest.approx((up - down) / 2e-6, rel=1e-6)
