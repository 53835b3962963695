# The violation and the penalty V of the history. The numpy twin is `_MeasuredSets` in shard/meter.py.

ctypedef struct Measurement:  # passed by value, so that a loop keeps it in registers
    const int* index
    const double* view
    const double* weights
    size own, prefetched
    double worst  # the largest violation so far
    double penalty  # the sum of the squared weighted distances so far


cdef inline double violation_of(const Batch* b, size number, const double* x) noexcept nogil:
    """Return the largest violation of one set's rows."""
    cdef size j, r, k = b.length, width = b.width
    cdef const double* measure = row_of(b.measure, number)
    cdef double total, worst = 0
    for r in range(b.rows):
        total = dot(measure + r * k, x, k) if width == 1 else 0
        for j in range(0 if width == 1 else k // width):
            total += measure[r + j * width] * x[r + j * width]
        worst = larger(worst, fabs(excess_of(b, number, r, total)))
    return worst


cdef inline Measurement measure_rows(Batch b, Batch written, Measurement s, double* x, double* p) noexcept:
    """Add a batch to the measurement. `written` is the same batch, with its rows as written."""
    cdef size number, j, k = b.length
    cdef const int* index
    cdef double violation, square
    for number in range(b.count):
        index = s.index + b.start + number * k
        prefetch(s.index, s.prefetched, b.start + number * k, k, s.view, s.weights)
        fetch(s.view, index, k, x)
        violation = violation_of(&written, number, x)
        s.worst = larger(s.worst, violation)
        if violation != 0 and index[0] < s.own:  # a set counts on the rank of its first member
            project(&b, number, x, p)
            square = 0
            for j in range(k):
                square += s.weights[index[j]] * (p[j] - x[j]) * (p[j] - x[j])
            s.penalty += square
    return s


cdef inline Measurement measure_boxes(Batch b, size k, Measurement s) noexcept:
    """Do the same for boxes. Their length k is an argument, so that k = 1 gets its own loop."""
    cdef size number, j
    cdef const int* index
    cdef double x
    for number in range(b.count):
        index = s.index + b.start + number * k
        for j in range(k):
            x = s.view[index[j]]
            x -= clip(x, row_of(b.lower, number)[j], row_of(b.upper, number)[j])
            if x != 0:
                s.worst = larger(s.worst, fabs(x))
                s.penalty += s.weights[index[j]] * x * x * (index[0] < s.own)
    return s


cdef class Metrics(Blocks):
    """Measures how far the view is from the sets."""

    def measure(self, Metrics rows, const double[::1] weights):
        """Take the same sets arranged by their `bounded_rows`. Return the violation and V."""
        cdef size number
        cdef Batch b
        cdef Measurement s = Measurement(&self.index[0], &self.view[0], &weights[0], self.own, self.prefetched, 0, 0)
        for number in range(self.batch_count):
            b = self.batches[number]
            if b.shape != BOX:
                s = measure_rows(b, rows.batches[number], s, self.scratch, self.scratch + self.longest)
            else:
                s = measure_boxes(b, 1, s) if b.length == 1 else measure_boxes(b, b.length, s)
        return s.worst, s.penalty / 2
