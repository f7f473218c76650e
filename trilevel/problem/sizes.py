"""The sizes of the single-level models, as in the paper's section 2.5, without building them."""

import numpy as np

from trilevel.problem.form import StandardForm


def count(form: StandardForm, method: str) -> dict[str, int]:
    """What `ComplementarityModel.sizes` gives for the method's model, or for the first cut's."""
    lcp = form.as_lcp()
    y, z, gamma = lcp.y.free, lcp.z.free, lcp.middle.block.free
    holds_x, curved = lcp.e.slope.any(axis=1), (lcp.F + lcp.F.T).any(axis=1)
    top, top_products = lcp.top.block.free, np.asarray(lcp.products.weights.any(axis=1))

    # For each group of conditions: which are equalities, and which hold a product.
    groups: list[tuple] = [(top[top], top_products[top]), (z, False)]
    variables = len(lcp.c1)
    if method == "lcp":
        variables += 4 * len(z) + len(gamma) + 1
        groups += [(y, False), (z, holds_x), (z, False), (z, False), (gamma, False)]
        groups += [([True], holds_x.any()), (np.ones(len(z), bool), False)]
    elif method == "strong-duality":
        variables += len(z) + len(gamma) + 1
        groups += [(y, False), (z, holds_x | curved), (gamma, False)]
        groups += [([False], (holds_x | curved).any())]
    else:
        groups += [(gamma[gamma], False)]
    equal, quadratic = np.hstack([np.broadcast_arrays(*group) for group in groups])
    return {
        "variables": variables,
        "linear_sos1": int((~equal & ~quadratic).sum()),
        "quadratic_sos1": int((~equal & quadratic).sum()),
        "linear_equalities": int((equal & ~quadratic).sum()),
        "quadratic_equalities": int((equal & quadratic).sum()),
    }
