import csv
import io

import numpy as np
import pytest

from vlcbo.files.tables import write_columns, write_rows


def test_every_float_reads_back_exactly():
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 30_000)).reshape(3, -1).copy()
    values[np.isnan(values)] = np.nan
    values[0, :6] = np.inf, -np.inf, np.nan, 0, 5e-324, 1e22
    write_columns(file := io.StringIO(), list(values))
    rows = [list(map(float, line.split(","))) for line in file.getvalue().splitlines()]
    np.testing.assert_array_equal(np.transpose(rows), values)


@pytest.mark.parametrize(
    "cell", ["", "-7", "-1e-5", "-1-2", "-", "=1", " =1", "+x", "@a", "a,b", 'a"b', "a\nb", "é"]
)
def test_text_is_written_as_the_csv_module_writes_it(cell):
    write_columns(fast := io.StringIO(), [["-1.5", cell], np.array([1.0, 0.25])])
    write_rows(slow := io.StringIO(), [["-1.5", 1.0], [cell, 0.25]])
    assert fast.getvalue() == slow.getvalue()
    assert len(list(csv.reader(io.StringIO(fast.getvalue())))) == 2
