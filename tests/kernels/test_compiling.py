"""Looking for a kernel in the cache."""

from concurrent.futures import ThreadPoolExecutor, wait

import numba

from streamdmo.kernels.compiling import Source


def test_another_thread_may_compile_while_a_kernel_is_looked_for(monkeypatch):
    source, compiled = Source(abs), []
    with ThreadPoolExecutor(1) as pool:

        def look():
            compiled.append(pool.submit(numba.njit(lambda x: x + 1), 1))
            wait(compiled, timeout=1)

        monkeypatch.setattr(source, "_dispatcher", look)
        source.compile(cached_only=True)
    assert compiled[0].result() == 2
