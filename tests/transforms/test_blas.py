import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from decrement.transforms.blas import one_blas_thread


def limits():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_the_limit_holds_for_a_thread_that_outstays_the_first_and_is_then_lifted():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with one_blas_thread():
            first_in.set()
            second_in.wait()
        first_out.set()

    def second():
        first_in.wait()
        with one_blas_thread():
            second_in.set()
            first_out.wait()
            return limits()

    import scipy.linalg  # noqa: F401

    before = limits()
    with ThreadPoolExecutor(2) as threads:
        threads.submit(first)
        assert set(threads.submit(second).result()) <= {1}
    assert limits() == before
