# The twins of the functions in shard/pointwise.py, which says what they mean.

cdef double EPSILON = 2.0 ** -52


cdef inline bint exceeds(double value, double most) noexcept nogil:
    """As for numpy's argmax, the first NaN beats all."""
    return value > most or (value != value and most == most)


def scale_evidence(
    double[::1] miss, double[::1] balance, double[::1] force, const double[::1] size_of_v,
    const double[::1] x, const double[::1] weights, const double[::1] copies, double alpha,
):
    cdef size j
    cdef double stiffness, rounding, drift = 0
    for j in range(x.shape[0]):
        stiffness, rounding = weights[j] / alpha, size_of_v[j] * EPSILON
        drift -= balance[j] * stiffness * x[j]
        miss[j] += rounding / copies[j]
        balance[j] = fabs(balance[j] * stiffness) + rounding * stiffness
        force[j] *= stiffness
    return drift


def reweigh(
    const double[:, ::1] travel, double mean_move, double mean_turn, const double[::1] weights,
    const double[::1] copies, const double[::1] first, double quiet, double spread, double most,
    double[::1] out,
):
    cdef size j
    cdef const double* pairs = &travel[0, 0]
    cdef double moved, turned, change, per_move = 1 / mean_move, per_turn = 1 / mean_turn
    for j in range(out.shape[0]):  # both travels are multiplied by the copies, to save a division
        moved = pairs[2 * j] * per_move * weights[j] + quiet * copies[j]
        turned = pairs[2 * j + 1] * per_turn * weights[j] + quiet * copies[j]
        change = clip(sqrt(sqrt(turned / moved)), 1 / most, most)
        out[j] = clip(weights[j] * change, first[j] * (1 / spread), first[j] * spread)


def sizes_in(const double[::1] unit, const double[::1] x):
    cdef size j
    cdef double scaled, square = 0, largest = 0, coarsest = 0
    for j in range(x.shape[0]):
        scaled = x[j] / unit[j]
        square += scaled * scaled
        largest, coarsest = larger(largest, fabs(scaled)), larger(coarsest, unit[j])
    return square, largest, coarsest


def reach_of(const double[::1] x, const double[::1] unit, double typical, double share, out):
    cdef size j
    cdef double[::1] reach = out
    for j in range(x.shape[0]):
        reach[j] = clip(typical * unit[j], 0, 1) + share * fabs(x[j])
    return out


def slope_sums(const double[::1] slope, const double[::1] reach, const double[::1] unit):
    cdef size j, count = 0
    cdef double each, logs = 0, product = 1, extent = 0
    for j in range(slope.shape[0]):
        extent += reach[j] / unit[j]
        if slope[j] > 0:
            count, each = count + 1, slope[j] * unit[j]
            if 1e-300 < product * each < 1e300:  # a logarithm for each would cost the most
                product *= each
            else:
                logs, product = logs + log(product) + log(each), 1
    return logs + log(product), count, extent


def worst_miss(const double[::1] miss, const double[::1] reach, const double[::1] convexity):
    cdef size j, where = 0
    cdef double most = 0, cost = 0
    for j in range(miss.shape[0]):
        cost += convexity[j] * (miss[j] * miss[j])
        if exceeds(miss[j] / reach[j], most):
            most, where = miss[j] / reach[j], j
    return (most, where), cost / 2


def worst_imbalance(
    const double[::1] imbalance, const double[::1] force, const double[::1] slope,
    const double[::1] unit, double typical,
):
    cdef size j, where = 0
    cdef double share, most = 0
    for j in range(slope.shape[0]):
        share = imbalance[j] / (slope[j] + force[j] + typical / unit[j] * (slope[j] == 0))
        if exceeds(share, most):
            most, where = share, j
    return most, where


def net_pulls(
    const double[::1] misses, const size[::1] index, const double[::1] weights, double[:, ::1] out
):
    cdef size e, j
    cdef double square = 0
    out[:] = 0
    for e in range(index.shape[0]):
        j = index[e]
        if j < out.shape[1]:
            out[0, j] += weights[j] * misses[e]
            out[1, j] += fabs(misses[e])
            square += weights[j] * misses[e] * misses[e]
    return square


def relief(
    const double[::1] x, const double[:, ::1] pulls, const double[::1] weight,
    const double[::1] unit, double typical, const double[::1] lower, const double[::1] upper,
    double near,
):
    cdef size j
    cdef double reach, rounding, room, total = 0
    for j in range(x.shape[0]):
        reach = fabs(x[j]) + typical * unit[j]
        rounding = 16 * EPSILON * weight[j] * (reach + pulls[1, j])
        room = upper[j] - x[j] if pulls[0, j] > 0 else x[j] - lower[j]
        total += larger(fabs(pulls[0, j]) - rounding, 0) * -larger(-room, -near * reach)
        total += rounding * (reach * (pulls[1, j] > 0))
    return total
