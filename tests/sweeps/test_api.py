import pkgutil

import pytest

import sweeps
from tests.ledgers import make_ledger


def test_dir_lists_the_public_names_and_no_subpackage_hides_one():
    assert {"run", "results", "audit", "compare", "report", "promote", "predict"} <= set(dir(sweeps))
    assert all(callable(getattr(sweeps, name)) for name in sweeps.__all__)
    assert not set(sweeps.__all__) & {module.name for module in pkgutil.iter_modules(sweeps.__path__)}


def test_compare_and_report_work_from_python(workspace):
    for name, effect in (("strong", 8.0), ("noise", 0.0)):
        make_ledger(workspace, name, trials=1, effect=effect, validation={"folds": 2})
    assert sweeps.compare("strong", "noise", workspace=workspace).difference.low > 0
    assert "<h1>strong</h1>" in sweeps.report("strong", workspace=workspace).read_text()
    with pytest.raises(sweeps.Refused, match="no sweep absent"):
        sweeps.audit("absent", workspace=workspace)
