import linopy
import pytest


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    before, linopy.options["semantics"] = linopy.options["semantics"], request.param
    yield
    linopy.options["semantics"] = before
