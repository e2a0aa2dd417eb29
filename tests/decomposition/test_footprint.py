"""The memory estimate knows the physics."""

import numpy as np
import pytest
from scenarios import ZERO

import gmsfem_dolfinx as gm


def test_flow_is_refused_where_diffusion_fits(monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "0.5")
    domain = gm.read_image(np.ones((12, 12, 12), dtype=bool))
    assert gm.offline(gm.Laplace(domain, source=1, boundary={"left": ZERO})).solve().converged
    with pytest.raises(gm.InputError, match=r"unknowns .* needs about .* GB"):
        gm.offline(gm.Stokes(domain, boundary={"left": ZERO}))
