"""The paper's two single-level reformulations, equation by equation."""

from trilevel.problem.algebra import SCALAR, Formulation, Linear, stack
from trilevel.problem.form import Block, StandardForm


def lcp(form: StandardForm) -> Formulation:
    """The LCP reformulation (6), which has the same optima as the trilevel problem."""
    form = form.as_lcp()  # z now holds the bottom level's multipliers too
    model, x, y, z = top_level(form, "6b")
    B2, C2, d2, e2 = form.middle.B, form.middle.C, form.d2(x), form.e2(x)
    M, q = form.F, form.e(x)

    zb, beta, delta = (model.vector(name, form.z) for name in ("zb", "beta", "delta"))
    gamma = model.vector("gamma", form.middle.block)
    zeta, eta = model.vector("zeta", free=True), model.vector("eta", form.z, free=True)

    model.complement("6c", y, d2 - B2.T @ gamma)
    model.complement("6d", z, e2 - C2.T @ gamma - M.T @ delta - zeta * q - (M + M.T) @ eta)
    model.complement("6e", zb, q + (M + M.T) @ zb - M.T @ beta)
    model.complement("6f", beta, q + M @ zb)
    model.complement("6g", delta, q + M @ z)
    model.constrain("6h (zeta)", SCALAR, q @ (z - zb), equal=True)
    model.constrain("6h (eta)", form.z, (M + M.T) @ (z - zb), equal=True)
    model.complement("6i", gamma, form.middle.slack(x, y, z))
    return model


def strong_duality(form: StandardForm) -> Formulation:
    """The strong-duality reformulation (11), all of whose points solve the lower levels."""
    model, x, y, z = top_level(form, "11b")
    B2, C2, d2, e2 = form.middle.B, form.middle.C, form.d2(x), form.e2(x)
    F, e, C, a = form.F, form.e(x), form.bottom.C, form.a(x)

    p, pb = model.vector("p", form.bottom.block), model.vector("pb", form.bottom.block)
    gamma = model.vector("gamma", form.middle.block)
    zb, eps = model.vector("zb", form.z), model.vector("eps")

    model.complement("11c", y, d2 - B2.T @ gamma)
    model.complement("11d", gamma, form.middle.slack(x, y, z))
    model.complement("11e", z, e2 - C2.T @ gamma - C.T @ pb - F.T @ zb + eps * ((F + F.T) @ z + e))
    model.complement("11f", p, C @ zb - eps * a)
    model.complement("11g", zb, F @ z + e - C.T @ p)
    model.complement("11h", pb, C @ z - a)
    model.complement("11i", eps, -(z @ (F @ z) + e @ z - a @ p))
    return model


def top_level(form: StandardForm, rows: str) -> tuple[Formulation, Linear, Linear, Linear]:
    """Start a model with the variables x, y and z, the objective (3a) and the rows (3b)."""
    model = Formulation()
    x, y, z = (model.vector(name, getattr(form, name)) for name in "xyz")
    model.lower[x.columns], model.upper[x.columns] = form.lower, form.upper
    model.integer[: len(form.integer)] = form.integer

    v = stack(x, y, z)
    model.objective = form.objective(v)
    slack, curved = form.top.slack(x, y, z) + form.products(v), form.products.weights.any(axis=1)
    for name, part in ((rows, ~curved), (f"{rows} (quadratic)", curved)):
        model.constrain(name, Block(*(entries[part] for entries in form.top.block)), slack[part])
    return model, x, y, z
