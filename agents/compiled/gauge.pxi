# The history's measures.

cdef class Gauge(Blocks):
    """What the history asks of the sets. Only the beginnings of v and p are touched."""

    def penalty(self, const double[::1] weights):
        cdef size number, row, j
        cdef const Batch* b
        cdef const int* index
        cdef double total = 0
        cdef double* v = &self.v[0]
        cdef double* p = &self.p[0]
        for number in range(self.total):
            b = &self.batches[number]
            for row in range(b.count):
                index = &self.index[b.start + row * b.length]
                if index[0] < self.own:
                    for j in range(b.length):
                        v[j] = self.view[index[j]]
                    project(b, row, v, p)
                    for j in range(b.length):
                        total += weights[index[j]] * (p[j] - v[j]) * (p[j] - v[j])
        return total / 2

    def violation(self):
        """Arranged with the sets' `bounded_rows`, return the most by which one is broken."""
        cdef size number, row, r, j, k
        cdef const Batch* b
        cdef const int* index
        cdef const double* measure
        cdef double total, worst = 0
        for number in range(self.total):
            b = &self.batches[number]
            k = b.length
            for row in range(b.count):
                index, measure = &self.index[b.start + row * k], row_of(b.measure, row)
                for r in range(b.rows):
                    total = self.view[index[r]] if b.shape == BOX else 0
                    for j in range(k // b.width if b.shape == ROWS else 0):
                        j = r + j * b.width if b.width > 1 else j
                        total += measure[j + r * k * (b.width == 1)] * self.view[index[j]]
                    total = fabs(total - clip(total, row_of(b.lower, row)[r], row_of(b.upper, row)[r]))
                    worst = total if total > worst or total != total else worst
        return worst
