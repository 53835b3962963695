"""The exact methods `hpr`, `dys` and `async_admm`, which are operator splittings.

Each set, and each term that needs it, is a *block* l, with a copy z_l of the components that it
names. One component in one block is an *entry*. In each iteration a block maps an input v_l to a
point p_l, by its projection or its prox. Its dual is then y_l = w·(v_l − p_l)/α, where α is the
step and w holds the components' weights in the norm.
"""
