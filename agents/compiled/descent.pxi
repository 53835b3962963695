# The paper's methods, whose numpy twin is methods/cpgd.py. An iteration is
#   x⁺ = Tᵖ(y − step·∇f(y)),  with p inner rounds of the clique-based projection T,
# where y is x, or for acpgd the point that Nesterov's momentum extrapolates to.

cdef class Descent(Rounds):
    """The iterations of cpgd and acpgd."""

    cdef double[::1] x
    cdef double[::1] ahead  # y
    cdef double[::1] work  # ∇f(y)
    cdef double[::1] totals  # of the projections, for each component
    cdef const double[::1] curvature, linear, copies
    cdef object gradient
    cdef object point, work_array  # `ahead` and `work` as numpy arrays, to call `gradient` with

    def bind(self, x, ahead, curvature, linear, copies, gradient):
        """Take the arrays to work on. `ahead` is x itself where there is no momentum.

        `gradient` is None where the objective is ½·curvature·x² + linear·x.
        """
        self.x, self.ahead, self.point, self.gradient = x, ahead, ahead, gradient
        self.curvature, self.linear, self.copies = curvature, linear, copies
        self.work_array, self.totals = x.copy(), self.channel.view.copy()
        self.work = self.work_array

    cdef int average(self) except -1:
        """Apply T: replace each own value by the mean of its cliques' projections."""
        cdef size number, row, j, e
        cdef const Batch* b
        cdef const int* index
        cdef double* v = self.scratch
        cdef double* p
        for j in range(self.own):
            self.totals[j] = 0
        for number in range(self.batch_count):
            b = &self.batches[number]
            p = self.scratch + self.longest
            if b.shape == OTHER:
                fetch(&self.view[0], &self.index[b.start], b.count * b.length, &self.v[b.start])
                self.project_in_python(number)
            for row in range(b.count):
                e = b.start + row * b.length
                index = &self.index[e]
                if b.shape == OTHER:
                    p = &self.p[e]
                else:
                    prefetch(&self.index[0], self.prefetched, e, b.length, &self.view[0], &self.totals[0])
                    fetch(&self.view[0], index, b.length, v)
                    project(b, row, v, p)
                for j in range(b.length):
                    if index[j] < self.own:
                        self.totals[index[j]] += p[j]
        for j in range(self.own):
            self.view[j] = self.totals[j] / self.copies[j]
        return 0

    def advance(self, size first, size last, step, size inner, double sigma):
        """Run the iterations `first` to `last`. Return σ, which is 0 where there is no momentum."""
        cdef double scale = step.scale, power = step.power, delay = step.delay, length, following
        cdef size k, j
        for k in range(first, last + 1):
            length = scale / pow(k + delay, power)
            if self.gradient is not None:
                self.gradient(self.point, self.work_array)
            for j in range(self.own):
                if self.gradient is None:
                    self.work[j] = self.curvature[j] * self.ahead[j] + self.linear[j]
                self.view[j] = self.ahead[j] - self.work[j] * length
            for j in range(inner):
                self.swap()
                self.average()
            following = (1 + sqrt(1 + 4 * sigma * sigma)) / 2 if sigma else 0
            for j in range(self.own):
                if sigma:
                    self.ahead[j] = (self.view[j] - self.x[j]) * ((sigma - 1) / following) + self.view[j]
                self.x[j] = self.view[j]
            sigma = following
        self.count_rounds((last + 1 - first) * inner)
        return sigma
