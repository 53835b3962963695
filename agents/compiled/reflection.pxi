# The default method.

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
    double share
    size prefetched


cdef inline void reflect_few(
    Sweep s, size e, size n, double* v, const double* row, double* sums
) noexcept nogil:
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
    """The common case, apart so that the compiler unrolls it where k is a constant."""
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


cdef inline void step_within(
    size own, double* totals, double* x, const double* gain, const double* shift,
    const double* kink, Table lower, Table upper,
) noexcept nogil:
    cdef size j
    cdef double free
    for j in range(own):
        free, totals[j] = totals[j] * gain[j] - shift[j], 0
        if kink != NULL:
            free -= clip(free, -kink[j], kink[j])
        x[j] = clip(free, row_of(lower, j)[0], row_of(upper, j)[0])


cdef class Reflection(Rounds):
    """The iterations of hpr, and the sums over its entries. `HprState` has the equations."""

    cdef Sweep sweep
    cdef double[::1] z, anchor, anchor_point, totals, gain, shift, kink
    cdef const double[::1] weights, copies, curvature, linear, l1
    cdef Table lower, upper
    cdef object own_step, kept

    def hold(self, state, weights, copies, own, own_step):
        """`own_step` is None where the arrays in `own` say all of it."""
        self.z, self.anchor, self.anchor_point = state.z, state.anchor, state.anchor_point
        self.totals, self.weights, self.copies = state.totals, weights, copies
        self.curvature, self.linear, self.l1, lower, upper = self.kept = own
        self.lower, self.upper, self.own_step = table_of(lower), table_of(upper), own_step
        self.gain, self.shift, self.kink = copies.copy(), copies.copy(), own[2].copy()
        self.sweep = Sweep(
            &self.index[0], &self.view[0], &self.weights[0], &self.z[0], &self.anchor[0],
            &self.anchor_point[0], &self.totals[0], &self.v[0], &self.p[0], 0, self.prefetched,
        )

    def tune(self, double alpha):
        cdef size j
        cdef double spring, give, per_alpha = 1 / alpha
        cdef double* gain = &self.gain[0]
        cdef double* shift = &self.shift[0]
        cdef const double[::1] weights = self.weights, copies = self.copies
        cdef const double[::1] curvature = self.curvature, linear = self.linear
        for j in range(self.own):
            spring = weights[j] * per_alpha  # of one copy
            give = 1 / (spring * copies[j] + curvature[j])
            gain[j], shift[j] = spring * give, linear[j] * give
        for j in range(self.l1.shape[0]):
            self.kink[j] = self.l1[j] / (weights[j] * per_alpha * copies[j] + curvature[j])

    cdef int step_alone(self) except -1:
        cdef size own = self.own
        cdef double* totals = &self.totals[0]
        cdef double* x = &self.view[0]
        cdef const double* gain = &self.gain[0]
        cdef const double* shift = &self.shift[0]
        cdef const double* kink = &self.kink[0] if self.kink.shape[0] else NULL
        cdef const double* lower = self.lower.values
        cdef const double* upper = self.upper.values
        if self.own_step is not None:
            self.own_step()
            own = 0
        elif kink != NULL or self.lower.step != self.upper.step:
            step_within(own, totals, x, gain, shift, kink, self.lower, self.upper)
        elif self.lower.step:  # apart, so that they are vectorized
            step_within(own, totals, x, gain, shift, NULL, Table(lower, 1), Table(upper, 1))
        else:
            step_within(own, totals, x, gain, shift, NULL, Table(lower, 0), Table(upper, 0))
        memset(totals + own, 0, (self.totals.shape[0] - own) * sizeof(double))
        return 0

    cdef int reflect(self, double share, bint checked) except -1:
        cdef size number, row, k, e
        cdef Batch b
        cdef double few[4]  # which stay in registers
        cdef double* v = self.room
        cdef double* p = self.room + self.longest
        cdef Sweep s = self.sweep
        s.share, s.v = share, s.v if checked else NULL
        for number in range(self.total):
            b = self.batches[number]
            k = b.length
            if b.shape == OTHER:
                reflect_x(s, b.start, b.count * k, &self.v[b.start], NULL)
                self.call(number)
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

    def advance(self, size age, size count, bint checked):
        cdef size t
        for t in range(age + 1, age + count + 1):
            self.step_alone()
            self.swap()
            self.reflect(t / (t + 1.0), checked and t == age + count)
        self.count_rounds(count)

    def sums(self):
        cdef size e, j, own = self.own
        cdef Sweep s = self.sweep
        cdef double lengths[4]  # of p − x, the two movements, and v − p: side by side, they vectorize
        cdef double each[4]
        cdef double w, length = 0, mass = 0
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
            mass += w
        return [lengths[0], length, mass, lengths[1], lengths[2], lengths[3]]

    def restart(self, double change):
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

    def rescale(self, const double[::1] ratio):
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
        """Add to a row of two for each place."""
        cdef size e
        cdef Sweep s = self.sweep
        cdef double move, turn
        cdef double* pair
        for e in range(self.index.shape[0]):
            pair, move = &out[0, 0] + 2 * s.index[e], s.p[e] - s.anchor_point[e]
            turn = s.v[e] - s.p[e] - s.anchor_point[e] + s.anchor[e]
            pair[0], pair[1] = pair[0] + move * move, pair[1] + turn * turn

    def gathered(self, double[:, ::1] totals):
        cdef size e, j, own = self.own
        cdef Sweep s = self.sweep
        cdef double d, v, push, complementarity = 0
        for e in range(self.index.shape[0]):
            j = s.index[e]
            if j < own:
                v = s.v[e]
                d, push = s.p[e] - s.view[j], v - s.p[e]
                complementarity += s.weights[j] * push * d
                totals[0, j] += fabs(d)
                totals[1, j] += d
                totals[2, j] += fabs(push)
                totals[3, j] += fabs(v)
        return complementarity
