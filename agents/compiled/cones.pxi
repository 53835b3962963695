# The twins of the projections in sets/exp_cone.py and sets/power_cone.py, which derive the
# equations and explain the limits. Those bisect, and these take Newton steps inside a bracket.
# Nothing is kept between calls, so a projection depends on its input alone.

from libc.math cimport NAN, copysign, exp, expm1, frexp, isfinite, ldexp, log1p

cdef double RHO_LIMIT = 200
cdef double SMALL_RHO = 0.05
cdef double MOST_CANCELLATION = 1e10
cdef double ODDS_LIMIT = 1e100
cdef double NEGLIGIBLE_HEIGHT = 1e-60
cdef int MOST_CONE_STEPS = 300  # more than bisection alone would take


cdef struct Triple:
    double x
    double y
    double z


cdef inline bint is_finite(Triple v) noexcept nogil:
    return isfinite(v.x) and isfinite(v.y) and isfinite(v.z)


cdef inline double largest_of(Triple v) noexcept nogil:
    return max(fabs(v.x), fabs(v.y), fabs(v.z))


cdef inline double shortfall(Triple v, double rho, double grown) noexcept nogil:
    """Return v.y·exp(ρ) − v.z. Here and below, `grown` is exp(ρ) and `shrunk` is c·exp(−ρ)."""
    if fabs(rho) < SMALL_RHO:
        return (v.y - v.z) + v.y * expm1(rho)
    return v.y * grown - v.z


def project_exp_cones(
    const double[:, :] v, const double[:] b, const double[:] c, const double[:] pivot,
    double[:, ::1] out,
):
    cdef size row
    cdef Triple point
    for row in range(v.shape[0]):
        point = Triple(v[row, 0], v[row, 1], v[row, 2])
        point = onto_exp_cone(point, b[row], c[row], pivot[row])
        out[row, 0], out[row, 1], out[row, 2] = point.x, point.y, point.z


cdef Triple onto_exp_cone(Triple v, double b, double c, double pivot) noexcept nogil:
    cdef double scale, rho, grown, y
    cdef int power
    if not is_finite(v):
        return Triple(NAN, NAN, NAN)
    if v.x <= 0 and v.y <= 0:
        return Triple(v.x, 0, max(v.z, 0))
    if v.y > 0:
        rho = v.x / v.y
        grown = exp(rho)
        if shortfall(v, rho, grown) <= 0:
            return v
        if rho < -RHO_LIMIT:
            return Triple(v.x, v.y, v.y * grown)
    if v.x > 0:
        rho = 1 - v.y / v.x / b
        if rho > RHO_LIMIT or (v.z < 0 and c * exp(-rho) <= -v.z / v.x):
            return Triple(0, 0, max(v.z, 0))
    frexp(largest_of(v), &power)
    scale = ldexp(0.5, power)
    v = Triple(v.x / scale, v.y / scale, v.z / scale)
    rho = nearest_ray(v, b, c, pivot)
    grown = exp(rho)
    y = length_of_ray(v, b, c, rho, grown)
    return Triple(y * rho * scale, y * scale, y * grown * scale)


cdef double nearest_ray(Triple v, double b, double c, double pivot) noexcept nogil:
    """Return ρ. The equation has false roots too, so a root counts once the bracket closes on it."""
    cdef double side = 1 if c * v.x + v.z * exp(pivot) > 0 else -1
    cdef double low = pivot if side > 0 else -RHO_LIMIT
    cdef double high = RHO_LIMIT if side > 0 else pivot
    cdef double last_move = 4 * RHO_LIMIT, earlier_move = 4 * RHO_LIMIT
    cdef double rho, grown, shrunk, normal_length, residual, slope, terms, step, noise, target, direction
    cdef bint y_too_small, probed = False
    cdef int _

    rho = 1
    if v.y > 0:
        rho = v.x / v.y
        if rho > 0:
            rho = log1p(rho)
    if not low < rho < high:
        rho = between(low, high)

    for _ in range(MOST_CONE_STEPS):
        grown = exp(rho)
        shrunk = c / grown
        normal_length = v.x * grown - v.z * rho
        residual = shortfall(v, rho, grown) + shrunk * (rho * v.y - v.x) + b * (rho - 1) * normal_length
        if side * (c * v.x + v.z * grown) <= 0:
            y_too_small = True
        elif side * normal_length > 0:
            y_too_small = side * residual > 0
        else:
            y_too_small = v.x <= 0 or v.y * rho > v.x
        direction = -side if y_too_small else side
        if direction > 0:
            low = rho
        else:
            high = rho

        slope = v.y * grown + shrunk * (v.y + v.x - rho * v.y)
        slope += b * (normal_length + (rho - 1) * (v.x * grown - v.z))
        if fabs(rho) < SMALL_RHO:
            terms = fabs(v.y - v.z) + fabs(v.y * rho)
        else:
            terms = fabs(v.y) * grown + fabs(v.z)
        terms += shrunk * (fabs(rho * v.y) + fabs(v.x))
        terms += b * fabs(rho - 1) * (fabs(v.x) * grown + fabs(v.z * rho))
        step = -residual / slope
        noise = 2 * EPSILON * (fabs(rho) + min(terms / fabs(slope), 1e6))
        if high - low <= 4 * EPSILON * fabs(rho):
            break
        if fabs(step) <= 4 * noise and high - low <= 4 * noise:
            if fabs(step) <= 1e-6 * fabs(rho):  # a longer step is rounding error alone
                rho = clip(rho + step, low, high)
            break

        if fabs(step) <= noise and not probed:
            # Step just past the root, to close the bracket from the other side.
            target = rho + 2 * noise * direction
            probed = True
        else:
            if fabs(step) > 0.5:
                step = logarithmic_step(v, b, rho, grown, shrunk)
            target = rho + step
            if probed or not fabs(step) <= earlier_move / 2:
                target = NAN
            probed = False
        if not low < target < high:
            target = between(low, high)
        earlier_move = last_move
        last_move = fabs(target - rho)
        rho = target
    return rho


cdef inline double between(double low, double high) noexcept nogil:
    """Split a bracket nearer to the end of smaller size, since most roots are of modest size."""
    cdef double low_size = 1 + fabs(low), high_size = 1 + fabs(high)
    return low + (high - low) * (low_size / (low_size + high_size))


cdef inline double logarithmic_step(
    Triple v, double b, double rho, double grown, double shrunk
) noexcept nogil:
    """Return Newton's step for log(positive terms / negative terms) = 0.

    Where an exponential dominates, a step on the residual itself is about 1, however far the root.
    """
    cdef double[4] terms, slopes
    cdef double gains = 0, gains_slope = 0, losses = 0, losses_slope = 0
    cdef int j
    terms[0] = grown * (v.y + b * (rho - 1) * v.x)
    slopes[0] = terms[0] + grown * b * v.x
    terms[1] = shrunk * rho * v.y
    slopes[1] = shrunk * v.y - terms[1]
    terms[2] = -shrunk * v.x
    slopes[2] = -terms[2]
    terms[3] = -v.z * (1 + b * rho * (rho - 1))
    slopes[3] = -v.z * b * (2 * rho - 1)
    for j in range(4):
        if terms[j] > 0:
            gains += terms[j]
            gains_slope += slopes[j]
        else:
            losses -= terms[j]
            losses_slope -= slopes[j]
    return log(losses / gains) / (gains_slope / gains - losses_slope / losses)


cdef struct Estimate:
    double value
    double error


cdef inline void keep_better(
    Estimate* best, double top, double top_terms, double bottom, double bottom_terms
) noexcept nogil:
    """Take top/bottom if rounding harms it less. The terms are sums of magnitudes."""
    cdef double value = top / bottom
    cdef double error = (top_terms + fabs(value) * bottom_terms) / fabs(bottom)
    if bottom_terms < MOST_CANCELLATION * fabs(bottom) and error < best.error:
        best.value = value
        best.error = error


cdef inline double length_of_ray(
    Triple v, double b, double c, double rho, double grown
) noexcept nogil:
    cdef Estimate best = Estimate(0, 1e300)
    cdef double shrunk = c / grown, tilt = b * (rho - 1), tilt_terms = b * (fabs(rho) + 1)
    keep_better(
        &best, v.y + tilt * v.x, fabs(v.y) + tilt_terms * fabs(v.x),
        1 + tilt * rho, 1 + tilt_terms * fabs(rho),
    )
    keep_better(
        &best, shrunk * v.x + v.z, shrunk * fabs(v.x) + fabs(v.z),
        shrunk * rho + grown, shrunk * fabs(rho) + grown,
    )
    keep_better(
        &best, shrunk * v.y - tilt * v.z, shrunk * fabs(v.y) + tilt_terms * fabs(v.z),
        shrunk - tilt * grown, shrunk + tilt_terms * grown,
    )
    return max(best.value, 0)


def project_power_cones(
    const double[:, :] v, const double[:] exponent, const double[:] gain_x, const double[:] gain_y,
    double[:, ::1] out,
):
    cdef size row
    cdef Triple point
    for row in range(v.shape[0]):
        point = Triple(v[row, 0], v[row, 1], v[row, 2])
        point = onto_power_cone(point, exponent[row], gain_x[row], gain_y[row])
        out[row, 0], out[row, 1], out[row, 2] = point.x, point.y, point.z


cdef inline double geometric_mean(double x, double y, double exponent) noexcept nogil:
    if exponent == 0.5:
        return sqrt(x) * sqrt(y)
    return pow(x, exponent) * pow(y, 1 - exponent)


cdef Triple onto_power_cone(Triple v, double exponent, double gain_x, double gain_y) noexcept nogil:
    cdef double scale, height = fabs(v.z)
    cdef Triple point
    if not is_finite(v):
        return Triple(NAN, NAN, NAN)
    if v.x >= 0 and v.y >= 0 and geometric_mean(v.x, v.y, exponent) >= height:
        return v
    if v.x <= 0 and v.y <= 0 and geometric_mean(-v.x / gain_x, -v.y / gain_y, exponent) >= height:
        return Triple(0, 0, 0)
    scale = largest_of(v)
    if height / scale < NEGLIGIBLE_HEIGHT:
        return Triple(max(v.x, 0), max(v.y, 0), 0)
    point = Triple(v.x / scale, v.y / scale, height / scale)
    point = onto_power_surface(point, exponent, gain_x, gain_y)
    return Triple(point.x * scale, point.y * scale, copysign(point.z * scale, v.z))


cdef struct Raised:
    double value
    double slope  # of log(value) against log(product)
    double curvature


cdef inline Raised raised(double v, double product) noexcept nogil:
    """Return the root x ≥ 0 of x·(x − v) = product, by whichever formula does not cancel."""
    cdef double root = sqrt(v * v + 4 * product)
    cdef double large = (fabs(v) + root) / 2
    cdef double small = product / large
    cdef double per_root = 1 / root
    cdef double curvature = (v * per_root) * (small * per_root) * (large * per_root)
    if v > 0:
        return Raised(large, small * per_root, curvature)
    return Raised(small, large * per_root, curvature)


cdef Triple onto_power_surface(
    Triple v, double exponent, double gain_x, double gain_y
) noexcept nogil:
    """Solve log(geometric mean / kept) = 0, which falls as the logarithm of the odds grows.

    It levels off exponentially for a point near the cone or its polar. So a step goes to the root
    of the curve A + B·exp(rate·step) that has the same value, slope and curvature.
    """
    cdef double odds = 1, low = 1 / ODDS_LIMIT, high = ODDS_LIMIT
    cdef double last_move = 1e3, earlier_move = 1e3
    cdef double kept_share, cut_share, kept = 0, product, log_x, log_y, residual, noise
    cdef double lean, mean_slope, mean_curvature, slope, curvature, step, bend, target
    cdef Raised x, y
    cdef int _
    for _ in range(MOST_CONE_STEPS):
        cut_share = 1 / (1 + odds)
        kept_share = odds * cut_share
        kept = v.z * kept_share
        product = kept * (v.z * cut_share)
        x = raised(v.x, gain_x * product)
        y = raised(v.y, gain_y * product)
        if exponent == 0.5:
            residual = log((x.value / kept) * (y.value / kept)) / 2
            noise = 4 * EPSILON
        else:
            log_x = exponent * log(x.value / kept)
            log_y = (1 - exponent) * log(y.value / kept)
            residual = log_x + log_y
            noise = 2 * EPSILON * (2 + fabs(log_x))
        if residual > 0:
            low = odds
        else:
            high = odds
        if fabs(residual) <= noise or high - low <= 4 * EPSILON * low:
            break

        lean = cut_share - kept_share
        mean_slope = exponent * x.slope + (1 - exponent) * y.slope
        mean_curvature = exponent * x.curvature + (1 - exponent) * y.curvature
        slope = mean_slope * lean - cut_share
        curvature = mean_curvature * lean * lean + (1 - 2 * mean_slope) * kept_share * cut_share
        step = -residual / slope
        bend = step * curvature / slope
        if fabs(bend) < 0.1:
            step /= 1 + bend / 2  # Halley's step, which is nearly the same and needs no logarithm
        elif bend > -1:
            step *= log1p(bend) / bend
        else:
            step *= 2  # that curve has no root
        target = odds * exp(step)
        if not (low < target < high and fabs(step) <= max(earlier_move / 2, 0.5)):
            target = sqrt(low * high)
            step = log(target / odds)
        earlier_move = last_move
        last_move = fabs(step)
        odds = target
    return Triple(x.value, y.value, kept)
