"""What Spark asks of a data source."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import ClassVar

from pyspark.sql.datasource import DataSource
from pyspark.sql.types import StructType

from ._collector import exempt_loaded_modules
from ._options import SessionSettings
from ._reading import Reader, make_reader, table_schema
from ._writing import Writer


class PcofSource(DataSource):
    session: ClassVar[SessionSettings]

    def __init__(self, options: MutableMapping[str, str]) -> None:
        super().__init__(options)
        exempt_loaded_modules()

    @classmethod
    def name(cls) -> str:
        return "pcof"

    def schema(self) -> StructType:
        return table_schema(self.options, self.session)

    def reader(self, schema: StructType) -> Reader:
        return make_reader(self.options, self.session, schema)

    def writer(self, schema: StructType, overwrite: bool) -> Writer:
        return Writer(self.options, self.session, schema, overwrite)
