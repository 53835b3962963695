# The default method, `hpr`. The numpy twin is `HprState` in methods/splitting/hpr_state.py:
#   x = prox(avg(z))                          `take_own_step`
#   v = 2x − z                                `reflect_x`
#   p = the projection of v                   `project`, or within `update_z`
#   z = anchor + (2p − v − anchor)·t/(t + 1)  `update_z`, which also adds z to the totals
# The last three are done set by set in one pass, so that each entry is loaded once.

ctypedef struct Sweep:  # `Reflection`'s arrays, which a loop can then keep in registers
    const int* index
    const double* view
    const double* weights
    double* z
    double* anchor
    double* anchor_point
    double* totals
    double* v  # NULL in an iteration that is not checked
    double* p
    double share  # t/(t + 1)
    size prefetched


cdef inline void reflect_few(
    Sweep s, size e, size n, double* v, const double* row, double* sums
) noexcept nogil:
    """Do the work of `reflect_x` for n ≤ 4 entries."""
    cdef double x[4]
    cdef size j
    for j in range(n):
        x[j] = s.view[s.index[e + j]]
        x[j] = x[j] - s.z[e + j] + x[j]
        if row != NULL:
            sums[j] += row[j] * x[j]
    for j in range(n):
        v[j] = x[j]


cdef inline double reflect_x(Sweep s, size e, size k, double* v, const double* row) noexcept nogil:
    """Put 2x − z of k entries into v. Return its product with the row, if there is one."""
    cdef size j
    cdef double[4] sums = [0, 0, 0, 0]
    cdef double rest = 0
    prefetch(s.index, s.prefetched, e, k, s.view, s.totals)
    for j in range(0, k & -4, 4):
        reflect_few(s, e + j, 4, v + j, row + j if row else NULL, sums)
    for j in range(k & 3):
        j += k & -4
        reflect_few(s, e + j, 1, v + j, row + j if row else NULL, &rest)
    return rest if k < 4 else (sums[0] + sums[2]) + (sums[1] + sums[3] + rest)


cdef inline void update_few(
    Sweep s, size e, size n, const double* given, const double* along, const double* excess
) noexcept nogil:
    """Do the work of `update_z` for n ≤ 4 entries, whose v is `given`."""
    cdef double v[4]
    cdef double p[4]
    cdef double z[4]
    cdef size places[4]
    cdef size j
    for j in range(n):
        places[j], v[j], z[j] = s.index[e + j], given[j], s.anchor[e + j]
        if excess == NULL:
            p[j] = along[j]
            z[j] += (p[j] - v[j] + p[j] - z[j]) * s.share
        else:  # the same, with the least that must wait for the excess
            p[j] = v[j] - along[j] * excess[0]
            z[j] = z[j] + (v[j] - z[j]) * s.share - along[j] * (2 * s.share * excess[0])
    for j in range(n):
        s.z[e + j] = z[j]
    for j in range(n):
        s.totals[places[j]] += z[j]
    if s.v != NULL:
        for j in range(n):
            s.v[e + j] = v[j]
        for j in range(n):
            s.p[e + j] = p[j]


cdef inline void update_z(
    Sweep s, size e, size k, const double* v, const double* along, const double* excess
) noexcept nogil:
    """Update k entries of z. Their projection is v − along·excess, or with no excess, `along`."""
    cdef size j
    for j in range(0, k & -4, 4):
        update_few(s, e + j, 4, v + j, along + j, excess)
    for j in range(k & 3):
        j += k & -4
        update_few(s, e + j, 1, v + j, along + j, excess)


cdef inline void reflect_row(const Batch* b, size k, Sweep s, double* v) noexcept nogil:
    """Sets of one row. They are the common case, which the compiler unrolls for a constant k."""
    cdef size number, e
    cdef double excess
    for number in range(b.count):
        e = b.start + number * k
        excess = excess_of(b, number, 0, reflect_x(s, e, k, v, row_of(b.measure, number)))
        update_z(s, e, k, v, row_of(b.move, number), &excess)


cdef inline void reflect_pair(const Batch* b, Sweep s) noexcept nogil:
    """Two rows over four components, as for a line between two buses."""
    cdef size number, e, j
    cdef double first, second, one = 1
    cdef double v[4]
    cdef double along[4]
    cdef const double* row
    for number in range(b.count):
        e, row = b.start + number * 4, row_of(b.measure, number)
        first = excess_of(b, number, 0, reflect_x(s, e, 4, v, row))
        second = (row[4] * v[0] + row[6] * v[2]) + (row[5] * v[1] + row[7] * v[3])
        second, row = excess_of(b, number, 1, second), row_of(b.move, number)
        for j in range(4):
            along[j] = row[j] * first + row[4 + j] * second
        update_z(s, e, 4, v, along, &one)


cdef inline void prox_within_bounds(
    size own, double* totals, double* x, const double* gain, const double* shift,
    const double* threshold, Table lower, Table upper,
) noexcept nogil:
    """The twin of `OwnStep.__call__`. It also clears the totals, for the next pass to add to."""
    cdef size j
    cdef double unbounded
    for j in range(own):
        unbounded, totals[j] = totals[j] * gain[j] - shift[j], 0
        if threshold != NULL:  # soft thresholding, for an l1 term
            unbounded -= clip(unbounded, -threshold[j], threshold[j])
        x[j] = clip(unbounded, row_of(lower, j)[0], row_of(upper, j)[0])


cdef class Reflection(Rounds):
    """The iterations of hpr, and the sums over its entries. `HprState` has the equations."""

    cdef Sweep sweep
    cdef double[::1] z, anchor, anchor_point, totals, gain, shift, threshold
    cdef const double[::1] weights, copies, curvature, linear, l1
    cdef Table lower, upper
    cdef object own_step
    cdef object kept  # the arrays that `lower` and `upper` point into

    def bind(self, state, weights, copies, own, own_step):
        """Take the arrays to work on. `own_step` is None where the `OwnStepArrays` say all of it."""
        self.z, self.anchor, self.anchor_point = state.z, state.anchor, state.anchor_point
        self.totals, self.weights, self.copies = state.totals, weights, copies
        self.curvature, self.linear, self.l1, lower, upper = self.kept = own
        self.lower, self.upper, self.own_step = table_of(lower), table_of(upper), own_step
        self.gain, self.shift, self.threshold = copies.copy(), copies.copy(), own[2].copy()
        self.sweep = Sweep(
            &self.index[0], &self.view[0], &self.weights[0], &self.z[0], &self.anchor[0],
            &self.anchor_point[0], &self.totals[0], &self.v[0], &self.p[0], 0, self.prefetched,
        )

    def use_step(self, double alpha):
        """The twin of `OwnStep.tune`."""
        cdef size j
        cdef double stiffness, per_stiffness, per_alpha = 1 / alpha
        cdef double* gain = &self.gain[0]
        cdef double* shift = &self.shift[0]
        cdef const double[::1] weights = self.weights, copies = self.copies
        cdef const double[::1] curvature = self.curvature, linear = self.linear
        for j in range(self.own):
            stiffness = weights[j] * per_alpha  # of one copy
            per_stiffness = 1 / (stiffness * copies[j] + curvature[j])
            gain[j], shift[j] = stiffness * per_stiffness, linear[j] * per_stiffness
        for j in range(self.l1.shape[0]):
            self.threshold[j] = self.l1[j] / (weights[j] * per_alpha * copies[j] + curvature[j])

    cdef int take_own_step(self) except -1:
        cdef size own = self.own
        cdef double* totals = &self.totals[0]
        cdef double* x = &self.view[0]
        cdef const double* gain = &self.gain[0]
        cdef const double* shift = &self.shift[0]
        cdef const double* threshold = &self.threshold[0] if self.threshold.shape[0] else NULL
        cdef const double* lower = self.lower.values
        cdef const double* upper = self.upper.values
        if self.own_step is not None:
            self.own_step()
            own = 0
        elif threshold != NULL or self.lower.step != self.upper.step:
            prox_within_bounds(own, totals, x, gain, shift, threshold, self.lower, self.upper)
        elif self.lower.step:  # apart, so that they are vectorized
            prox_within_bounds(own, totals, x, gain, shift, NULL, Table(lower, 1), Table(upper, 1))
        else:
            prox_within_bounds(own, totals, x, gain, shift, NULL, Table(lower, 0), Table(upper, 0))
        memset(totals + own, 0, (self.totals.shape[0] - own) * sizeof(double))
        return 0

    cdef int reflect(self, double share, bint checked) except -1:
        """Make the pass over all entries, with the quickest loop that each batch's shape allows."""
        cdef size number, row, k, e
        cdef Batch b
        cdef double few[4]  # which stay in registers
        cdef double* v = self.scratch
        cdef double* p = self.scratch + self.longest
        cdef Sweep s = self.sweep
        s.share, s.v = share, s.v if checked else NULL
        for number in range(self.batch_count):
            b = self.batches[number]
            k = b.length
            if b.shape == OTHER:
                reflect_x(s, b.start, b.count * k, &self.v[b.start], NULL)
                self.project_in_python(number)
                update_z(s, b.start, b.count * k, &self.v[b.start], &self.p[b.start], NULL)
            elif b.shape == ROWS and b.width == 1 and b.rows == 2 and k == 4:
                reflect_pair(&b, s)
            elif b.shape != ROWS or b.width > 1 or b.rows > 1:
                for row in range(b.count):
                    reflect_x(s, b.start + row * k, k, v, NULL)
                    project(&b, row, v, p)
                    update_z(s, b.start + row * k, k, v, p, NULL)
            elif k == 1:
                reflect_row(&b, 1, s, few)
            elif k == 2:
                reflect_row(&b, 2, s, few)
            elif k == 3:
                reflect_row(&b, 3, s, few)
            elif k == 4:
                reflect_row(&b, 4, s, few)
            else:
                reflect_row(&b, k, s, v)
        return 0

    def iterate(self, size age, size count, bint checked):
        """Iterate so often from an anchor of that age. If `checked`, keep the last v and p."""
        cdef size t
        for t in range(age + 1, age + count + 1):
            self.take_own_step()
            self.swap()
            self.reflect(t / (t + 1.0), checked and t == age + count)
        self.count_rounds(count)

    def sums(self):
        """Return the fields of `Sums` in their order, over the entries of the own components."""
        cdef size e, j, own = self.own
        cdef Sweep s = self.sweep
        cdef double lengths[4]  # of p − x, the two movements, and v − p: side by side, they vectorize
        cdef double each[4]
        cdef double w, length = 0, total_weight = 0
        memset(lengths, 0, sizeof(lengths))
        for e in range(self.index.shape[0]):
            prefetch(s.index, s.prefetched, e, 1, s.view, s.weights)
            if s.index[e] < own:
                w = s.weights[s.index[e]]
                each[0], each[1] = s.p[e] - s.view[s.index[e]], s.p[e] - s.anchor_point[e]
                each[2], each[3] = s.v[e] - s.p[e] - s.anchor_point[e] + s.anchor[e], s.v[e] - s.p[e]
                for j in range(4):
                    lengths[j] += w * each[j] * each[j]
        for j in range(own):
            w = s.weights[j] * self.copies[j]
            length += w * s.view[j] * s.view[j]
            total_weight += w
        return [lengths[0], length, total_weight, lengths[1], lengths[2], lengths[3]]

    def restart(self, double change):
        """Anchor at the last p and y, for an α that is about to be multiplied by `change`."""
        cdef size e
        cdef Sweep s = self.sweep
        cdef double p, z
        memset(s.totals, 0, self.totals.shape[0] * sizeof(double))
        for e in range(self.index.shape[0]):
            prefetch(s.index, s.prefetched, e, 1, s.totals, NULL)
            p = s.p[e]
            z = p - change * (s.v[e] - p)
            s.anchor_point[e], s.z[e], s.anchor[e] = p, z, z
            s.totals[s.index[e]] += z

    def keep_duals(self, const double[::1] ratio):
        """Just after a restart, keep y while the weights change. `ratio` is old over new."""
        cdef size e
        cdef Sweep s = self.sweep
        cdef double z
        memset(s.totals, 0, self.totals.shape[0] * sizeof(double))
        for e in range(self.index.shape[0]):
            prefetch(s.index, s.prefetched, e, 1, s.totals, &ratio[0])
            z = s.anchor_point[e] + (s.z[e] - s.anchor_point[e]) * ratio[s.index[e]]
            s.z[e] = s.anchor[e] = z
            s.totals[s.index[e]] += z

    def movement(self, double[:, ::1] out):
        """Add each place's squared primal and dual movement to its row of `out`."""
        cdef size e
        cdef Sweep s = self.sweep
        cdef double primal, dual
        cdef double* pair
        for e in range(self.index.shape[0]):
            pair, primal = &out[0, 0] + 2 * s.index[e], s.p[e] - s.anchor_point[e]
            dual = s.v[e] - s.p[e] - s.anchor_point[e] + s.anchor[e]
            pair[0], pair[1] = pair[0] + primal * primal, pair[1] + dual * dual

    def component_sums(self, double[:, ::1] totals):
        """Add the four arrays of `ComponentSums` to the rows. Return the complementarity."""
        cdef size e, j, own = self.own
        cdef Sweep s = self.sweep
        cdef double displacement, v, scaled_dual, complementarity = 0
        for e in range(self.index.shape[0]):
            j = s.index[e]
            if j < own:
                v = s.v[e]
                displacement, scaled_dual = s.p[e] - s.view[j], v - s.p[e]
                complementarity += s.weights[j] * scaled_dual * displacement
                totals[0, j] += fabs(displacement)
                totals[1, j] += displacement
                totals[2, j] += fabs(scaled_dual)
                totals[3, j] += fabs(v)
        return complementarity
