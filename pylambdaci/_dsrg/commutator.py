"""The part of the commutator [V, T] that acts within the active space.

It is the sum of V^+ T over eight classes of excitations, which are named by the core (c) and
virtual (v) orbitals that they involve. Summing over those orbitals leaves an operator on the active
ones. In the indices m and n are core orbitals, e and f virtual ones, and the other letters active.
"""

from __future__ import annotations

import numpy as np

from .._runtime import Floats
from .amplitudes import Excitations
from .operators import ThreeBodyOperator, TwoBodyOperator, contract
from .reference import Reference


class VirtualSums:
    """The classes ccvv, ccv, cvv, vv and cv, summed over some of the virtual orbitals e."""

    def __init__(self, reference: Reference) -> None:
        self._core, self._size = reference.num_core, reference.num_active
        self._operator = TwoBodyOperator.zero(self._size)
        self._products, self._exchanged = np.zeros((2, *self._operator.two_body.shape))

    def add(self, t: Excitations, v: Excitations) -> None:
        core, holes = slice(self._core), slice(self._core, None)
        active, virtual = slice(self._size), slice(self._size, None)
        operator = self._operator
        summed = 2 * t.doubles[core] - t.doubles[:, :, core].transpose(2, 1, 0, 3)  # over spin

        def block(second: slice, particles: slice) -> tuple[Floats, Floats]:
            return v.doubles[core, :, second, particles], summed[:, :, second, particles]

        operator.constant += float(np.einsum("menf,menf", *block(core, virtual)))
        ccv = contract("menx,menu->ux", *block(core, active))
        operator.constant += 2 * float(np.trace(ccv))
        operator.one_body += contract("mexf,meuf->xu", *block(holes, virtual)) - ccv
        vv = (x.doubles[holes, :, holes, virtual] for x in (v, t))
        operator.two_body += contract("xeyf,uevf->xuyv", *vv)

        # In cv, the electron that leaves the core goes either to e or, exchanged, to z.
        v_direct, t_summed = block(holes, active)
        t_direct = t.doubles[core, :, holes, active]
        v_exchanged, t_exchanged = (x.doubles[holes, :, core, active] for x in (v, t))
        self._products += contract("meyw,meuz->ywzu", v_direct, t_summed)
        self._products -= contract("yemw,meuz->ywzu", v_exchanged, t_direct)
        self._exchanged += contract("yemw,uemz->ywzu", v_exchanged, t_exchanged)
        v_summed = 2 * v_direct - v_exchanged.transpose(2, 1, 0, 3)
        operator.constant += 2 * float(np.vdot(v.singles[core], t.singles[core]))
        operator.one_body += contract("me,meuz->zu", v.singles[core], t_summed)
        operator.one_body += contract("me,meyw->yw", t.singles[core], v_summed)

    def total(self) -> TwoBodyOperator:
        operator = self._operator.plus(TwoBodyOperator.zero(self._size))
        operator.add_products(self._products)
        operator.add_pairs(-self._exchanged.transpose(0, 3, 2, 1))
        operator.one_body += 2 * np.einsum("ywwu->yu", self._exchanged)
        return operator


def two_core(t: Floats, v: Floats) -> TwoBodyOperator:
    """The class cc, from the doubles [m, u, n, v]."""
    pairs = contract("munv,mxny->uxvy", t, v)
    constant = 2 * np.einsum("uuvv", pairs) - np.einsum("uvvu", pairs)
    one_body = np.einsum("vxxy->vy", pairs) - 2 * np.einsum("uuvy->vy", pairs)
    return TwoBodyOperator(float(constant), one_body, pairs)


def one_virtual(t: Excitations, v: Excitations) -> tuple[TwoBodyOperator, ThreeBodyOperator]:
    """The class v, from the singles [u, e] and the doubles [u, e, v, z]."""
    operator = TwoBodyOperator.zero(len(t.singles))
    operator.one_body += v.singles @ t.singles.T
    operator.add_pairs(contract("xe,uevz->xuzv", v.singles, t.doubles))
    operator.add_pairs(contract("xeyw,ue->xuyw", v.doubles, t.singles))
    operator.add_pairs(contract("xeyw,uevw->xuyv", v.doubles, t.doubles))
    factors = v.doubles.transpose(1, 0, 2, 3), t.doubles.transpose(1, 0, 3, 2)
    return operator, ThreeBodyOperator(*factors)


def one_core(t: Excitations, v: Excitations) -> tuple[TwoBodyOperator, ThreeBodyOperator]:
    """The class c, from the singles [m, u] and the doubles [m, u, v, z].

    It is the sum of (V_mx + V_mxyw E_yw) (2 delta_ux - E_ux) (T_mu + T_muvz E_zv).
    """
    operator = TwoBodyOperator.zero(t.singles.shape[1])
    operator.constant += 2 * float(np.vdot(v.singles, t.singles))
    operator.one_body += 2 * contract("mu,muvz->zv", v.singles, t.doubles)
    operator.one_body += 2 * contract("muyw,mu->yw", v.doubles, t.singles)
    operator.one_body -= t.singles.T @ v.singles
    operator.add_products(2 * contract("muyw,muvz->ywzv", v.doubles, t.doubles))
    operator.add_products(-contract("mx,muvz->uxzv", v.singles, t.doubles))
    operator.add_products(-contract("mxyw,mu->ywux", v.doubles, t.singles))
    # E_yw E_ux E_zv is e_yw,ux,zv and these four terms.
    for indices in ("mxyu,muvz->yxzv", "mxyw,muvx->ywuv", "mxyw,muvw->yvux"):
        operator.add_pairs(-contract(indices, v.doubles, t.doubles))
    operator.one_body -= contract("mxyu,muvx->yv", v.doubles, t.doubles)
    return operator, ThreeBodyOperator(-t.doubles.transpose(0, 1, 3, 2), v.doubles)
