# The twins of the functions in shard/pointwise.py, which says what they mean.

cdef double EPSILON = 2.0 ** -52


cdef inline bint exceeds(double value, double most) noexcept nogil:
    """As for numpy's argmax, the first NaN beats all."""
    return value > most or (value != value and most == most)


def finish_residuals(
    double[::1] primal, double[::1] dual, double[::1] dual_size, const double[::1] size_of_v,
    const double[::1] x, const double[::1] weights, const double[::1] copies, double alpha,
):
    cdef size j
    cdef double stiffness, rounding, gap_term = 0
    for j in range(x.shape[0]):
        stiffness, rounding = weights[j] / alpha, size_of_v[j] * EPSILON
        gap_term -= dual[j] * stiffness * x[j]
        primal[j] += rounding / copies[j]
        dual[j] = fabs(dual[j] * stiffness) + rounding * stiffness
        dual_size[j] *= stiffness
    return gap_term


def balance_weights(
    const double[:, ::1] movement, double mean_primal, double mean_dual, const double[::1] weights,
    const double[::1] copies, const double[::1] first, double quiet, double widest_ratio, double largest_change,
    double[::1] out,
):
    cdef size j
    cdef const double* pairs = &movement[0, 0]
    cdef double primal, dual, change, per_primal = 1 / mean_primal, per_dual = 1 / mean_dual
    for j in range(out.shape[0]):  # both movements are multiplied by the copies, to save a division
        primal = pairs[2 * j] * per_primal * weights[j] + quiet * copies[j]
        dual = pairs[2 * j + 1] * per_dual * weights[j] + quiet * copies[j]
        change = clip(sqrt(sqrt(dual / primal)), 1 / largest_change, largest_change)
        out[j] = clip(weights[j] * change, first[j] * (1 / widest_ratio), first[j] * widest_ratio)


def norms_in_units(const double[::1] unit, const double[::1] x):
    cdef size j
    cdef double scaled, square = 0, largest = 0, largest_unit = 0
    for j in range(x.shape[0]):
        scaled = x[j] / unit[j]
        square += scaled * scaled
        largest, largest_unit = larger(largest, fabs(scaled)), larger(largest_unit, unit[j])
    return square, largest, largest_unit


def component_scales(const double[::1] x, const double[::1] unit, double typical, double share, out):
    cdef size j
    cdef double[::1] scales = out
    for j in range(x.shape[0]):
        scales[j] = clip(typical * unit[j], 0, 1) + share * fabs(x[j])
    return out


def slope_sums(const double[::1] slope, const double[::1] scales, const double[::1] unit):
    cdef size j, count = 0
    cdef double each, logs = 0, product = 1, sum_of_scales = 0
    for j in range(slope.shape[0]):
        sum_of_scales += scales[j] / unit[j]
        if slope[j] > 0:
            count, each = count + 1, slope[j] * unit[j]
            if 1e-300 < product * each < 1e300:  # a logarithm for each would cost the most
                product *= each
            else:
                logs, product = logs + log(product) + log(each), 1
    return logs + log(product), count, sum_of_scales


def worst_primal_residual(const double[::1] primal, const double[::1] scales, const double[::1] convexity):
    cdef size j, where = 0
    cdef double most = 0, cost = 0
    for j in range(primal.shape[0]):
        cost += convexity[j] * (primal[j] * primal[j])
        if exceeds(primal[j] / scales[j], most):
            most, where = primal[j] / scales[j], j
    return (most, where), cost / 2


def worst_dual_residual(
    const double[::1] dual, const double[::1] dual_size, const double[::1] slope,
    const double[::1] unit, double typical,
):
    cdef size j, where = 0
    cdef double share, most = 0
    for j in range(slope.shape[0]):
        share = dual[j] / (slope[j] + dual_size[j] + typical / unit[j] * (slope[j] == 0))
        if exceeds(share, most):
            most, where = share, j
    return most, where


def sum_displacements(
    const double[::1] displacements, const size[::1] index, const double[::1] weights, double[:, ::1] out
):
    cdef size e, j
    cdef double square = 0
    out[:] = 0
    for e in range(index.shape[0]):
        j = index[e]
        if j < out.shape[1]:
            out[0, j] += weights[j] * displacements[e]
            out[1, j] += fabs(displacements[e])
            square += weights[j] * displacements[e] * displacements[e]
    return square


def support_function(
    const double[::1] x, const double[:, ::1] sums, const double[::1] weight,
    const double[::1] unit, double typical, const double[::1] lower, const double[::1] upper,
    double radius,
):
    cdef size j
    cdef double scales, rounding, room, total = 0
    for j in range(x.shape[0]):
        scales = fabs(x[j]) + typical * unit[j]
        rounding = 16 * EPSILON * weight[j] * (scales + sums[1, j])
        room = upper[j] - x[j] if sums[0, j] > 0 else x[j] - lower[j]
        total += larger(fabs(sums[0, j]) - rounding, 0) * -larger(-room, -radius * scales)
        total += rounding * (scales * (sums[1, j] > 0))
    return total
