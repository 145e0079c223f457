import os

import pytest

from lab import Chain, Lab, Site


@pytest.fixture
def lab():
    """An empty lab. If the test fails, pytest shows what its processes printed."""
    if os.geteuid() != 0:
        pytest.fail("live tests make network namespaces and need root: run `scripts/test live`", pytrace=False)
    with Lab() as lab:
        yield lab
        print(lab.logs())


@pytest.fixture
def chain(lab):
    """Three nodes and two functions between a client and a server: wired, but not yet started."""
    return Chain(lab)


@pytest.fixture
def site(lab):
    """Two nodes between a client and a server, with no functions yet."""
    return Site(lab)
