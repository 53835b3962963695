# Sets in closed form, and batches of them laid end to end.
#
# The numpy twins are `Layout` in shard/blocks.py and each set's `projector`. In all of these files:
#   e       an entry of the layout, which reads the place index[e] of the view
#   own     how many places, at the start of the view, are this rank's components
#   k       the length of one set; `number` is a set's row in its batch
#   v, p    a point and its projection

cdef enum:
    # The first four are `Shape` in sets/base.py. OTHER is projected by a call to Python.
    FREE, BOX, ROWS, MEAN, OTHER

cdef enum:
    SPINS = 256  # tests of a round's messages, before waiting for them
    CACHED = 1 << 16  # places, in a buffer that the processor's cache holds
    AHEAD = 48  # entries, by which prefetching looks ahead

cdef extern from *:
    void __builtin_prefetch(const void*) noexcept nogil

ctypedef Py_ssize_t size


ctypedef struct Table:  # a row for each set, or one for all
    const double* values
    size step  # from one set's row to the next: 0 if there is one for all


ctypedef struct Batch:  # a `ClosedForm`, and where its sets are in the layout
    int shape
    size start  # its first entry
    size count, length  # it has `count` sets of `length` entries each
    size rows  # bounds of one set
    size width  # as in `ClosedForm`
    Table measure, move, lower, upper


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    x = lower if x < lower else x  # in this order, a NaN stays one
    return upper if x > upper else x


cdef inline double larger(double a, double b) noexcept nogil:
    return b if b > a or b != b else a  # a NaN wins


cdef inline const double* row_of(Table table, size number) noexcept nogil:
    return table.values + number * table.step


cdef inline double excess_of(const Batch* b, size number, size row, double total) noexcept nogil:
    """Return by how much a row's total is beyond its bounds, as `outside` does."""
    return total - clip(total, row_of(b.lower, number)[row], row_of(b.upper, number)[row])


# Loops over a set take four entries at a time, and read each four before they write any. They then
# vectorize at any length, and no load has to wait for stores of another width.
# `k & -4` is k rounded down to a multiple of four, and `k & 3` is the rest.

cdef inline void fetch(const double* view, const int* index, size k, double* x) noexcept nogil:
    """Set x = view[index]."""
    cdef size j
    for j in range(0, k & -4, 4):
        x[j], x[j + 1], x[j + 2], x[j + 3] = (
            view[index[j]], view[index[j + 1]], view[index[j + 2]], view[index[j + 3]]
        )
    for j in range(k & 3):
        x[(k & -4) + j] = view[index[(k & -4) + j]]


cdef inline double dot(const double* a, const double* b, size k) noexcept nogil:
    cdef size j, q
    cdef double[4] sums = [0, 0, 0, 0]
    cdef double rest = 0
    for j in range(0, k & -4, 4):
        for q in range(4):
            sums[q] += a[j + q] * b[j + q]
    for j in range(k & 3):
        rest += a[(k & -4) + j] * b[(k & -4) + j]
    return (sums[0] + sums[2]) + (sums[1] + sums[3] + rest)


cdef inline void shifted(
    const double* v, const double* along, double by, size k, double* p
) noexcept nogil:
    """Set p = v − along·by."""
    cdef size j, q
    cdef double few[4]
    for j in range(0, k & -4, 4):
        for q in range(4):
            few[q] = v[j + q] - along[j + q] * by
        for q in range(4):
            p[j + q] = few[q]
    for j in range(k & 3):
        j += k & -4
        p[j] = v[j] - along[j] * by


cdef inline void project(const Batch* b, size number, const double* v, double* p) noexcept nogil:
    """Set p to the projection of v onto one set, by the formula of its `Shape`."""
    cdef size j, r, k = b.length, width = b.width
    cdef double total
    cdef const double* measure = row_of(b.measure, number)
    cdef const double* move = row_of(b.move, number)
    cdef const double* lower = row_of(b.lower, number)
    cdef const double* upper = row_of(b.upper, number)
    if b.shape == ROWS and width == 1:  # the rows are orthogonal, so their moves add up
        for r in range(b.rows):
            total = excess_of(b, number, r, dot(measure + r * k, v, k))
            shifted(<const double*>p if r else v, move + r * k, total, k, p)
    elif b.shape == ROWS or b.shape == MEAN:  # a row for each component of a member
        for r in range(width):
            total = 0
            for j in range(k // width):
                total += measure[r + j * width] * v[r + j * width]
            if b.shape == ROWS:
                total = excess_of(b, number, r, total)
            for j in range(k // width):
                j = r + j * width
                p[j] = total if b.shape == MEAN else v[j] - move[j] * total
    else:  # BOX or FREE
        for j in range(k):
            p[j] = clip(v[j], lower[j], upper[j]) if b.shape == BOX else v[j]


cdef size entries_to_prefetch(const int[::1] index, size places) noexcept:
    """Return for how many entries it pays to look ahead: none, unless they jump about."""
    cdef size e, jumps = 0
    for e in range(1, index.shape[0] if places > CACHED else 0):
        jumps += abs(index[e] - index[e - 1]) > 64
    return index.shape[0] - AHEAD if 2 * jumps > index.shape[0] else 0


cdef inline void prefetch(
    const int* index, size prefetched, size e, size k, const double* a, const double* b
) noexcept nogil:
    """While k entries are worked on, have the places of later ones in a and b come from memory.

    The second may be NULL.
    """
    cdef size j
    if e + k <= prefetched:
        for j in range(e + AHEAD, e + AHEAD + k):
            __builtin_prefetch(a + index[j])
            if b != NULL:
                __builtin_prefetch(b + index[j])


cdef Table table_of(const double[:, ::1] values):
    return Table(&values[0, 0], values.shape[1] if values.shape[0] > 1 else 0)


cdef class Blocks:
    """Batches of sets, laid end to end. Their entries read `view` at `index`."""

    cdef Batch* batches
    cdef double* scratch  # for two vectors of the longest set with a closed form
    cdef size batch_count, own, longest
    cdef size prefetched  # the entry up to which to look ahead
    cdef list given  # for each batch; it also keeps the tables' arrays alive
    cdef const int[::1] index
    cdef double[::1] view

    def __init__(self, index, own, view):
        self.index, self.own, self.view = index, own, view
        self.prefetched = entries_to_prefetch(self.index, self.view.shape[0])

    def __dealloc__(self):
        free(self.batches)
        free(self.scratch)

    def arrange(self, list shapes, list given):
        """Take each batch's shape, and its `ClosedForm` or else a function that projects."""
        cdef size start = 0
        cdef Batch* b
        self.batch_count, self.given = 0, given
        self.longest = max([k for (_, k), f in zip(shapes, given) if not callable(f)], default=1)
        free(self.batches)
        free(self.scratch)
        self.batches = <Batch*>calloc(len(given), sizeof(Batch))
        self.scratch = <double*>calloc(2 * self.longest, sizeof(double))
        if self.batches == NULL or self.scratch == NULL:
            raise MemoryError
        for (count, length), form in zip(shapes, given):
            b = &self.batches[self.batch_count]
            b.start, b.count, b.length, b.shape = start, count, length, OTHER
            if not callable(form):
                b.shape, b.width, b.rows = form.shape, form.width, form.lower.shape[1]
                b.measure, b.move = table_of(form.measure), table_of(form.move)
                b.lower, b.upper = table_of(form.lower), table_of(form.upper)
            start += count * length
            self.batch_count += 1

    def largest(self):
        """Return the largest magnitude of the own values."""
        cdef size j
        cdef double most = 0
        for j in range(self.own):
            most = larger(most, fabs(self.view[j]))
        return most

    def apply(self, const double[::1] v, double[::1] p):
        """Project the batches that have a closed form."""
        cdef size number, row
        cdef const Batch* b
        for number in range(self.batch_count):
            b = &self.batches[number]
            for row in range(b.count if b.shape != OTHER else 0):
                project(b, row, &v[b.start + row * b.length], &p[b.start + row * b.length])


cdef class Rounds(Blocks):
    """Blocks whose view is that of a channel. v and p are the projections' inputs and outputs."""

    cdef double[::1] v, p
    cdef list inputs  # each batch's part of v, as a numpy array
    cdef object v_array, channel
    cdef object start, test, wait, requests  # MPI's own calls, where the links are perfect

    def __init__(self, index, own, v, p, channel):
        Blocks.__init__(self, index, own, channel.view)
        self.v, self.p, self.v_array, self.channel = v, p, v, channel
        raw_round = channel.raw_round()
        if raw_round is not None:
            self.start, self.test, self.wait, self.requests = raw_round

    def arrange(self, list shapes, list given):
        cdef size start = 0
        Blocks.arrange(self, shapes, given)
        self.inputs = []
        for count, length in shapes:
            self.inputs.append(self.v_array[start : start + count * length].reshape(count, length))
            start += count * length

    cdef int project_in_python(self, size number) except -1:
        """Fill a batch's p from its v, by the function that was given for it."""
        cdef const double[::1] p = self.given[number](self.inputs[number]).ravel()
        cdef size e, start = self.batches[number].start
        for e in range(self.batches[number].count * self.batches[number].length):
            self.p[start + e] = p[e]
        return 0

    cdef int swap(self) except -1:
        """Run a round of the channel."""
        cdef int spin
        if self.start is None:
            self.channel.swap()
        elif self.requests:
            self.start(self.requests)
            for spin in range(SPINS):
                if self.test(self.requests):
                    return 0
            self.wait()
        return PyErr_CheckSignals()

    cdef int count_rounds(self, size rounds) except -1:
        """Report the rounds that `swap` ran without the channel."""
        if self.start is not None:
            self.channel.count_raw_rounds(rounds)
        return 0
