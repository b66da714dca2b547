"""pcof as a data source of Spark.

After `register(spark)`, `format("pcof")` reads and writes folders of pcof files.
"""

from __future__ import annotations

import warnings

from pyspark.sql import SparkSession

from .. import _arguments
from .._arguments import StorageOptions
from . import _java
from ._options import SessionSettings
from ._source import PcofSource

__all__ = ["register"]

_PUSHDOWN_SETTING = "spark.sql.python.filterPushdown.enabled"
_OVERWRITE_SETTING = "spark.sql.sources.partitionOverwriteMode"


def register(
    spark: SparkSession, *, storage_options: StorageOptions | None = None
) -> None:
    """Lets a session read and write `format("pcof")`.

    It adds a rule to the session's optimiser and a small jar for the executors. It also turns on
    Spark's setting `spark.sql.python.filterPushdown.enabled`, unless that has been set.

    Args:
        spark: The session. Its executors must have the `pcof` package installed.
        storage_options: Settings of the object store, such as `region`, `endpoint` and keys. They
            are sent to the executors, and are shown in no plan or log.
    """
    if spark.conf.get(_PUSHDOWN_SETTING, None) is None:
        spark.conf.set(_PUSHDOWN_SETTING, True)
    try:
        _java.add_rule(spark)
        cores = spark.sparkContext.defaultParallelism
    except Exception as error:
        cores = 1
        warnings.warn(
            "pcof cannot add its rule to this session's optimiser, so scans will skip no rows, "
            f"and no columns without the option `columns`: {error}",
            stacklevel=2,
        )
    settings = SessionSettings(
        storage_options=_arguments.storage(storage_options),
        cores=cores,
        overwrite_mode=str(spark.conf.get(_OVERWRITE_SETTING)),
    )

    # Spark pickles a class that is made here with its attributes, and never prints them.
    class Registered(PcofSource):
        session = settings

    spark.dataSource.register(Registered)
