"""A table as a subclass of pyarrow's dataset."""

from __future__ import annotations

from typing import Any, NoReturn

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from . import _arguments
from ._arguments import BATCH_ROWS, SCAN_TUNING, also_takes
from ._arrow_filter import Filters, expression_of
from ._scanner import Scanner
from ._table import Columns, Table
from ._views import cast_views, without_views

_NOT_NATIVE = (
    "pyarrow cannot read a pcof dataset itself: pass its scanner().to_reader()"
)
_PIECE_BYTES = 64 << 20


class Dataset(ds.UnionDataset):  # type: ignore[misc]
    """See `pcof.dataset`. DuckDB pushes filters only to a true subclass of pyarrow's dataset."""

    def __init__(self, table: Table, filter: ds.Expression | None = None) -> None:
        self._table, self._filter = table, filter
        # DuckDB pushes no filter to a table that has views.
        schema = without_views(table.schema)
        # Parts of pyarrow bypass this class and use the C++ dataset behind it. If there
        # were none they would crash, and if it were empty they would find no rows. So
        # it is given one file that does not exist, whose name is the error message.
        unreadable = ds.FileSystemDataset.from_paths(
            [_NOT_NATIVE], schema, ds.IpcFileFormat(), LocalFileSystem()
        )
        super().__init__(schema, [unreadable])

    def __reduce__(self) -> tuple[Any, ...]:
        return Dataset, (self._table, self._filter)

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        """Without this, `pyarrow.dataset.write_dataset` would look for a C++ scanner."""
        return self.to_batches().__arrow_c_stream__(requested_schema)

    @property
    def files(self) -> list[str]:
        """The paths or URLs of its files, in the order that they are read.

        >>> pcof.dataset("flights.pcof").files
        ['flights.pcof']
        """
        return self._table.file_names()

    def filter(self, expression: Filters) -> Dataset:
        """The dataset of only the rows that pass a filter. Nothing is read yet.

        >>> pcof.dataset("flights.pcof").filter(pc.field("delay") > 0).count_rows()
        2
        """
        combined = self._and(expression_of(expression))
        # A filter that does not fit the columns fails here, and not in another process.
        self._table.scan([], BATCH_ROWS, 1, combined)
        return Dataset(self._table, combined)

    def pieces(self, size: int = _PIECE_BYTES) -> list[Dataset]:
        """Cuts the dataset into datasets of about `size` stored bytes, to be scanned apart.

        Their rows, one piece after another, are the dataset's. Each keeps its `filter`, and files
        that the filter rules out get no piece. A piece reads only the versions of the files that
        are there at present, also after pickling, and fails if one has been replaced.

        >>> [piece.count_rows() for piece in pcof.dataset("flights.pcof").pieces()]
        [3]
        """
        tables = self._table.pieces(_arguments.positive("size", size), self._filter)
        return [Dataset(table, self._filter) for table in tables]

    @also_takes(SCAN_TUNING)
    def scanner(
        self,
        columns: Columns | None = None,
        filter: Filters | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
    ) -> Scanner:
        """A scanner that can be used any number of times, in bounded memory.

        It skips the pages that cannot pass the filter.

        >>> scanner = pcof.dataset("flights.pcof").scanner({"late": pc.field("delay") > 0})
        >>> scanner.count_rows(), scanner.to_table().to_pydict()
        (3, {'late': [True, False, True]})
        """
        batch_size = _arguments.positive("batch_size", batch_size)
        threads = _arguments.threads(use_threads)
        return Scanner(self._table, columns, self._and(filter), batch_size, threads)

    @also_takes(SCAN_TUNING)
    def to_batches(
        self,
        columns: Columns | None = None,
        filter: Filters | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
    ) -> pa.RecordBatchReader:
        """Yields the rows that pass the filter, in order and in bounded memory.

        >>> [len(batch) for batch in pcof.dataset("flights.pcof").to_batches(batch_size=2)]
        [2, 1]
        """
        batch_size = _arguments.positive("batch_size", batch_size)
        threads = _arguments.threads(use_threads)
        return cast_views(
            self._table.scan(columns, batch_size, threads, self._and(filter))
        )

    @also_takes(SCAN_TUNING)
    def to_table(
        self,
        columns: Columns | None = None,
        filter: Filters | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
    ) -> pa.Table:
        """Reads the rows that pass the filter.

        >>> pcof.dataset("flights.pcof").to_table(["origin"], pc.field("delay") < 0).to_pydict()
        {'origin': ['LGA']}
        """
        return self.to_batches(columns, filter, batch_size, use_threads).read_all()

    @also_takes((*SCAN_TUNING, "batch_size", "use_threads"))
    def count_rows(self, filter: Filters | None = None) -> int:
        """Counts the rows that pass the filter.

        >>> pcof.dataset("flights.pcof").count_rows(pc.field("origin") == "JFK")
        2
        """
        return self._table.count_rows(self._and(filter))

    def _unsupported(self, *arguments: object, **keywords: object) -> NoReturn:
        raise NotImplementedError(_NOT_NATIVE)

    get_fragments = join = join_asof = replace_schema = sort_by = _unsupported

    def _and(self, filters: Filters | None) -> ds.Expression | None:
        if filters is None:
            return self._filter
        expression = expression_of(filters)
        return expression if self._filter is None else self._filter & expression
