"""The stored ngspice waveforms are those of today's netlists and cases."""

import hashlib
import importlib
import pkgutil

import pytest

import references
from evencell.hil.references import differing, shipped_reference
from ngspice import make_deck


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(references.__path__)])
def test_each_case_is_stored_as_it_is_defined(name):
    module = importlib.import_module(f"references.{name}")
    folder, digest = (
        module.NETLIST.parent,
        hashlib.sha256(module.NETLIST.read_text("utf-8").encode()).hexdigest(),
    )
    cure = f"run tools/make_references.py {folder.name}"
    assert {path.stem for path in folder.glob("*.csv")} == set(module.CASES) != set(), cure
    for case, changes in module.CASES.items():
        stored, wanted = shipped_reference(folder.name, case), make_deck(module.NETLIST, changes)[0]
        if "link_a" in changes:
            del wanted["threshold_a"]  # ngspice finds the one that gives that current
        assert stored.origin.endswith(digest) and not differing(stored, wanted), f"{cure} {case}"
