"""pcof as a data source of Spark.

After `register(spark)`, `format("pcof")` reads and writes folders of pcof files.
"""

from __future__ import annotations

import warnings
from importlib import resources
from typing import Any

from pyspark.sql import SparkSession

from .. import _arguments
from .._arguments import StorageOptions
from ._options import SessionSettings
from ._source import PcofSource

__all__ = ["register"]

_PUSHDOWN_SETTING = "spark.sql.python.filterPushdown.enabled"
_OVERWRITE_SETTING = "spark.sql.sources.partitionOverwriteMode"
_RULE = "OwnSourceForEachScan"


def register(
    spark: SparkSession, *, storage_options: StorageOptions | None = None
) -> None:
    """Lets a session read and write `format("pcof")`.

    It turns on Spark's setting `spark.sql.python.filterPushdown.enabled`, unless that has been set.

    Args:
        spark: The session. Its executors must have the `pcof` package installed.
        storage_options: Settings of the object store, such as `region`, `endpoint` and keys. They
            are sent to the executors, and are shown in no plan or log.
    """
    if spark.conf.get(_PUSHDOWN_SETTING, None) is None:
        spark.conf.set(_PUSHDOWN_SETTING, True)
    try:
        _add_rule(spark)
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


def _add_rule(spark: SparkSession) -> None:
    """Compiles the rule in the driver and adds it. Its source says why it is needed."""
    session: Any = spark._jsparkSession
    java: Any = spark._jvm
    extensions = session.extensions()
    if _RULE in extensions.buildPreCBORules(session).toString():
        return
    compiler = java.org.codehaus.janino.SimpleCompiler()
    compiler.setParentClassLoader(session.getClass().getClassLoader())
    compiler.cook((resources.files(__package__) / f"{_RULE}.java").read_text())
    builder = compiler.getClassLoader().loadClass(f"{_RULE}$Builder")
    extensions.injectPreCBORule(builder.newInstance())
