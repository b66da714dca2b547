//! Parquet, Arrow IPC, CSV and JSON in and out.
