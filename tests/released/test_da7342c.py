"""Release da7342c still works. Additions pass; removals and changes fail. Never edit this."""

import json
from pathlib import Path

import pytest

import fastms

from . import offered, offered_da7342c
from .test_e6da98b import broken

FOLDER = Path(__file__).parent / "da7342c"
RELEASED = json.loads((FOLDER / "offered.json").read_text())
SAVED = sorted(path.stem.removeprefix("counts-") for path in FOLDER.glob("counts-*.json"))


def test_names_arguments_positions_and_defaults():
    assert broken(RELEASED["names"], offered_da7342c.names()) == []


def test_commands_and_flags():
    assert broken(RELEASED["flags"], offered.flags()) == []


def test_json_keys(tmp_path):
    assert broken(RELEASED["json"], offered_da7342c.json_keys(tmp_path)) == []


def test_seeded_simulations():
    assert broken(RELEASED["simulations"], offered_da7342c.simulations()) == []


@pytest.mark.parametrize("name", RELEASED["fits"])
def test_open_and_structured_fits(name):
    then, now = RELEASED["fits"][name], offered_da7342c.fitted(name)
    assert broken(then, now, 1e-4) == []
    assert broken({key: then[key] for key in ("probabilities", "value")}, now, 1e-10) == []


def test_the_check_still_warns():
    assert RELEASED["checks"] == {"not-closed": True, "poor-fit": True, "better-model": True}
    assert broken(RELEASED["checks"], offered_da7342c.checks()) == []


def test_classical_estimators():
    assert broken(RELEASED["classical"], offered_da7342c.classical(), 1e-8) == []


@pytest.mark.parametrize("name", RELEASED["readings"])
def test_options_for_reading(name):
    assert broken(RELEASED["readings"][name], offered_da7342c.read(name)) == []


@pytest.mark.parametrize("name", SAVED)
def test_saved_counts_open_whole(name):
    path = FOLDER / f"counts-{name}.json"
    counts, saved = fastms.count(path), json.loads(path.read_text())
    del saved["format"]
    assert {key: counts.to_dict()[key] for key in saved} == saved


def test_stored_files_give_what_they_gave():
    assert broken(RELEASED["stored"], offered_da7342c.stored(FOLDER), 1e-4) == []
