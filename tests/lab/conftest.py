import time

import pytest

from sidestep.daemon.tools.lab import Lab
from tests.lab.trials import evidence


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A test that fails in a lab tells what its routers did meanwhile."""
    began = time.time()
    try:
        return (yield)
    except Exception:
        if isinstance(lab := item.funcargs.get("lab"), Lab):
            item.add_report_section("call", "routers", evidence(lab, began))
        raise
