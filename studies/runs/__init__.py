"""The kinds of run: a case, a convergence study, a sweep and the benchmarks."""
