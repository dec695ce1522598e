"""The formulas, compiled by Numba. Each is written for one run; the entry points loop over a batch.

Notation: V = λI + Σxxᵀ, θ̂ is the ridge estimate, w(x) the V⁻¹ norm of x, and E = {θ : ‖θ − θ̂‖_V ≤ β}.
Kernels do not check their input. They use plain loops, which compile several times faster than array expressions.
"""
