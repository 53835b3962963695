# The default method.

ctypedef struct Sweep:  # what `Reflection.reflect` reads and writes
    const int* index
    const double* view
    const double* anchor
    double* z
    double* totals
    double* v  # these three only where the iteration is checked
    double* p
    double* d
    double share


cdef inline void reflect_rows(const Batch* b, size rows, size k, Sweep s) noexcept nogil:
    """The common case, apart so that the compiler unrolls it where `rows` and `k` are constants."""
    cdef double x[SHORT]
    cdef double v[SHORT]
    cdef double p[SHORT]
    cdef size number, j, e
    for number in range(b.count):
        e = b.start + number * k
        for j in range(k):
            x[j] = s.view[s.index[e + j]]
            v[j] = x[j] - s.z[e + j] + x[j]
        onto_rows(b, number, rows, k, v, p)
        if s.v != NULL:
            for j in range(k):
                s.v[e + j], s.p[e + j], s.d[e + j] = v[j], p[j], p[j] - x[j]
        for j in range(k):
            p[j] = s.anchor[e + j] + (p[j] - v[j] + p[j] - s.anchor[e + j]) * s.share
        for j in range(k):
            s.z[e + j] = p[j]
        for j in range(k):
            s.totals[s.index[e + j]] += p[j]


cdef class Reflection(Blocks):
    """The iterations of hpr, and the sums over its entries. `Round` has the equations."""

    cdef double[::1] z, anchor, anchor_point, d, totals, gain, shift, kink
    cdef const double[::1] weights, copies, curvature, linear, l1
    cdef Table lower, upper
    cdef object own_step, kept

    def hold(self, round, weights, copies, own, own_step):
        """`own_step` is None where the arrays in `own` say all of it."""
        self.z, self.anchor, self.anchor_point = round.z, round.anchor, round.anchor_point
        self.d, self.totals, self.weights, self.copies = round.d, round.totals, weights, copies
        self.curvature, self.linear, self.l1, lower, upper = self.kept = own
        self.lower, self.upper, self.own_step = table_of(lower), table_of(upper), own_step
        self.gain, self.shift, self.kink = copies.copy(), copies.copy(), own[2].copy()

    def tune(self, double alpha):
        cdef size j
        cdef double spring, give
        for j in range(self.own):
            spring = self.weights[j] * self.copies[j] / alpha
            give = 1 / (spring + self.curvature[j])
            self.gain[j], self.shift[j] = spring * give / self.copies[j], self.linear[j] * give
            if self.l1.shape[0]:
                self.kink[j] = self.l1[j] * give

    cdef int step_alone(self) except -1:
        cdef size j
        cdef double x
        cdef double* totals = &self.totals[0]
        cdef double* view = &self.view[0]
        cdef bint kinked = self.l1.shape[0] > 0
        cdef Table lower = self.lower, upper = self.upper
        cdef const double* gain = &self.gain[0]
        cdef const double* shift = &self.shift[0]
        if self.own_step is not None:
            self.own_step()
            self.totals[:] = 0
            return 0
        if lower.step and upper.step and not kinked:  # apart, so that it is vectorized
            for j in range(self.own):
                view[j] = clip(totals[j] * gain[j] - shift[j], lower.values[j], upper.values[j])
        else:
            for j in range(self.own):
                x = totals[j] * gain[j] - shift[j]
                if kinked:
                    x -= clip(x, -self.kink[j], self.kink[j])
                view[j] = clip(x, row_of(lower, j)[0], row_of(upper, j)[0])
        memset(totals, 0, self.totals.shape[0] * sizeof(double))
        return 0

    cdef int reflect(self, double share, bint checked) except -1:
        cdef size number, row, j, k, e
        cdef Batch b
        cdef const int* index
        cdef const double* view = &self.view[0]
        cdef const double* anchor
        cdef double* totals = &self.totals[0]
        cdef double* z
        cdef double* v
        cdef double* p
        cdef double new
        cdef Sweep sweep
        sweep.index, sweep.view, sweep.totals, sweep.share = &self.index[0], view, totals, share
        sweep.anchor, sweep.z, sweep.p, sweep.d = &self.anchor[0], &self.z[0], &self.p[0], &self.d[0]
        sweep.v = &self.v[0] if checked else NULL
        for number in range(self.total):
            b = self.batches[number]
            k = b.length
            if b.shape == ROWS and b.width == 1 and k <= SHORT:
                if b.rows == 2 and k == 4:
                    reflect_rows(&b, 2, 4, sweep)
                elif b.rows > 1:
                    reflect_rows(&b, b.rows, k, sweep)
                elif k == 1:
                    reflect_rows(&b, 1, 1, sweep)
                elif k == 2:
                    reflect_rows(&b, 1, 2, sweep)
                elif k == 3:
                    reflect_rows(&b, 1, 3, sweep)
                elif k == 4:
                    reflect_rows(&b, 1, 4, sweep)
                else:
                    reflect_rows(&b, 1, k, sweep)
                continue
            if b.shape == OTHER:
                for e in range(b.start, b.start + b.count * k):
                    self.v[e] = view[self.index[e]] - self.z[e] + view[self.index[e]]
                self.call(number)
            for row in range(b.count):
                e = b.start + row * k
                index, z, anchor = &self.index[e], &self.z[e], &self.anchor[e]
                # Unless they are to be kept, every set's v and p go where the cache has the first's.
                e = e if checked or b.shape == OTHER else b.start
                v, p = &self.v[e], &self.p[e]
                if b.shape != OTHER:
                    for j in range(k):
                        v[j] = view[index[j]] - z[j] + view[index[j]]
                    project(&b, row, v, p)
                for j in range(k):
                    new = anchor[j] + (p[j] - v[j] + p[j] - anchor[j]) * share
                    z[j] = new
                    totals[index[j]] += new
                for j in range(k if checked else 0):
                    self.d[e + j] = p[j] - view[index[j]]
        return 0

    def advance(self, size age, size count, bint checked):
        cdef size t
        for t in range(age + 1, age + count + 1):
            self.step_alone()
            self.swap()
            self.reflect(t / (t + 1.0), checked and t == age + count)
        self.count_rounds(count)

    def sums(self):
        cdef size e, j
        cdef double w, move, push, turn
        cdef double miss = 0, moved = 0, turned = 0, force = 0, length = 0, mass = 0, largest = 0
        for e in range(self.index.shape[0]):
            if self.index[e] < self.own:
                w, move = self.weights[self.index[e]], self.p[e] - self.anchor_point[e]
                push = self.v[e] - self.p[e]
                turn = push - self.anchor_point[e] + self.anchor[e]
                miss += w * self.d[e] * self.d[e]
                moved += w * move * move
                turned += w * turn * turn
                force += w * push * push
        for j in range(self.own):
            w = self.weights[j] * self.copies[j]
            length += w * self.view[j] * self.view[j]
            mass += w
        return [miss, length, mass, moved, turned, force]

    def restart(self, double change):
        cdef size e
        self.totals[:] = 0
        for e in range(self.index.shape[0]):
            self.anchor_point[e] = self.p[e]
            self.z[e] = self.anchor[e] = self.p[e] - change * (self.v[e] - self.p[e])
            self.totals[self.index[e]] += self.z[e]

    def rescale(self, const double[::1] ratio):
        cdef size e
        cdef double point
        self.totals[:] = 0
        for e in range(self.index.shape[0]):
            point = self.anchor_point[e]
            self.z[e] = self.anchor[e] = point + (self.z[e] - point) * ratio[self.index[e]]
            self.totals[self.index[e]] += self.z[e]

    def travel(self, double[::1] moves, double[::1] turns):
        cdef size e
        cdef double move, turn
        for e in range(self.index.shape[0]):
            move = self.p[e] - self.anchor_point[e]
            turn = self.v[e] - self.p[e] - self.anchor_point[e] + self.anchor[e]
            moves[self.index[e]] += move * move
            turns[self.index[e]] += turn * turn

    def gathered(self, double[:, ::1] totals):
        cdef size e, j
        cdef double slack = 0
        for e in range(self.index.shape[0]):
            j = self.index[e]
            if j < self.own:
                totals[0, j] += fabs(self.d[e])
                totals[1, j] += self.d[e]
                totals[2, j] += fabs(self.v[e] - self.p[e])
                totals[3, j] += fabs(self.v[e])
                slack += self.weights[j] * (self.v[e] - self.p[e]) * self.d[e]
        return slack
