from concurrent.futures import ThreadPoolExecutor

from oamflow.core.reuse import reuse, reusing


def table(size):
    return [0] * size


def test_a_table_is_kept_only_while_reusing_and_only_in_that_thread():
    with reusing():
        first = reuse(table, 3)
        with ThreadPoolExecutor(1) as other:
            assert other.submit(reuse, table, 3).result() is not first
    assert reuse(table, 3) is not first
    with reusing():
        assert reuse(table, 3) is first
        assert reuse(table, 4) == [0] * 4
