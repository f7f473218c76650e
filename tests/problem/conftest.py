import linopy
import pytest


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    with linopy.options as options:
        options(semantics=request.param)
        yield
