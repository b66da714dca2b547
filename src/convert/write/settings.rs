//! The finer settings of each format, in the terms of the crates that write it.

use arrow_ipc::writer::IpcWriteOptions;

use super::parquet::ParquetSettings;

/// What the options of SQL's `COPY TO` can say beyond [`OutputOptions`](crate::convert::OutputOptions).
#[derive(Clone, Debug, Default)]
pub struct FormatSettings {
    /// For Parquet.
    pub parquet: ParquetSettings,
    /// If given, CSV is written by Arrow's writer with these, and not by ours.
    pub csv: Option<arrow::csv::WriterBuilder>,
    /// For Arrow files.
    pub arrow: IpcWriteOptions,
}
