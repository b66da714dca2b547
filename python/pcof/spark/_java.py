"""Compiles the sources in `java/` in Spark's driver, and adds them to a session.

Spark's own compiler, Janino, does the work, so the package holds no jar. Janino has no lambdas and
ignores the parameters of generic types, which is why the sources have so many casts.
"""

from __future__ import annotations

import os
import warnings
import zipfile
from importlib import resources
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

_RULE = "OwnSourceForEachScan"
# Each uses only those before it.
_FAST_TABLE = ("PythonCall", "InPlaceScan", "BatchingWrite", "FastTable")


def add_rule(spark: SparkSession) -> None:
    session: Any = spark._jsparkSession
    extensions = session.extensions()
    if _RULE in extensions.buildPreCBORules(session).toString():
        return
    classes = session.getClass().getClassLoader()
    rule = _compile(spark, _RULE, classes).getClassLoader()
    builder = rule.loadClass(f"{_RULE}$Builder").newInstance()
    try:
        builder.setTableClass(_fast_table(spark, classes))
    except Py4JJavaError as error:
        # It uses more of Spark's insides than the rule does, so another version may refuse only it.
        warnings.warn(
            f"pcof will read and write more slowly in this version of Spark: {error.java_exception}",
            stacklevel=3,
        )
    extensions.injectPreCBORule(builder)


def _fast_table(spark: SparkSession, classes: Any) -> Any:
    """Gives the table's class, and sends the executors all that it uses."""
    bytecodes: dict[str, bytes] = {}
    for name in _FAST_TABLE:
        compiled = _compile(spark, name, classes)
        classes = compiled.getClassLoader()
        bytecodes.update(compiled.getBytecodes())
    context: Any = spark.sparkContext
    # Spark deletes this folder when it stops. Until then, executors that start later fetch from it.
    path = os.path.join(context._temp_dir, "pcof.jar")
    # Another session of the same context may have made it.
    if not os.path.exists(path):
        with zipfile.ZipFile(path, "w") as jar:
            for name, code in bytecodes.items():
                jar.writestr(f"{name}.class", code)
    context._jsc.addJar(path)
    return classes.loadClass(_FAST_TABLE[-1])


def _compile(spark: SparkSession, name: str, classes: Any) -> Any:
    """`classes` is the class loader of all that the source may use."""
    java: Any = spark._jvm
    compiler = java.org.codehaus.janino.SimpleCompiler()
    compiler.setParentClassLoader(classes)
    compiler.cook((resources.files(__package__) / "java" / f"{name}.java").read_text())
    return compiler
