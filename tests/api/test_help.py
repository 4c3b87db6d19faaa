import pickle
import pydoc
import re
from dataclasses import FrozenInstanceError

import pytest

import fastms

from ..helpers import ROOT, two_states

REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
IN_REFERENCE = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", REFERENCE))))
VIEWS = {
    "Histories": two_states,
    "Counts": lambda: fastms.count(two_states()),
    "Likelihood": lambda: fastms.Likelihood(two_states()),
    "Fit": lambda: fastms.fit(two_states()),
    "Fits": lambda: fastms.fit_each([two_states()]),
    "Comparison": lambda: fastms.compare(two_states(), ["Mh"]),
    "Study": lambda: fastms.study("two-low", replicates=2),
    "check": lambda: fastms.fit(two_states()).check(),
    "gof": lambda: fastms.fit(two_states()).gof(),
    "bootstrap": lambda: fastms.fit(two_states()).bootstrap(2),
}


@pytest.mark.parametrize("name", VIEWS)
def test_help_has_a_line_for_each_member_and_the_reference_has_them_all(name):
    thing = VIEWS[name]()
    members = [member for member in dir(thing) if member[0] != "_"]
    shown = pydoc.plain(pydoc.render_doc(type(thing)))
    assert len(members) > 3
    for member in members:
        line = getattr(type(thing), member).__doc__.splitlines()[0]
        assert re.search(rf"\|  {member}\b.*\n( \|.*\n)*? \|      {re.escape(line)}", shown), member
    assert set(members) <= IN_REFERENCE


@pytest.mark.parametrize("name", VIEWS)
def test_a_view_cannot_be_changed_even_after_a_pickle(name):
    thing = pickle.loads(pickle.dumps(VIEWS[name]()))
    for member in (member for member in dir(thing) if member[0] != "_"):
        with pytest.raises(FrozenInstanceError):
            setattr(thing, member, None)
        if hasattr(getattr(thing, member), "flags") and hasattr(getattr(thing, member), "shape"):
            assert not getattr(thing, member).flags.writeable, member


@pytest.mark.parametrize("kind", [fastms.Model, fastms.Scenario, fastms.Estimate])
def test_help_describes_each_field(kind):
    described = " ".join(re.findall(r"(?m)^ *([\w, ]+) :", kind.__doc__))
    assert set(kind.__dataclass_fields__) <= set(re.findall(r"\w+", described))
