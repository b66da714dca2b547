//! Where text goes, compressed or not.

use std::io::Write;

use flate2::write::GzEncoder;

use crate::Result;
use crate::convert::format::Compression;

pub(super) enum TextSink<W: Write> {
    Plain(W),
    Gzip(GzEncoder<W>),
    Zstd(zstd::Encoder<'static, W>),
}

impl<W: Write> TextSink<W> {
    pub fn new(sink: W, compression: Option<Compression>) -> Result<Self> {
        Ok(match compression {
            None => Self::Plain(sink),
            Some(Compression::Gzip) => {
                Self::Gzip(GzEncoder::new(sink, flate2::Compression::default()))
            }
            Some(Compression::Zstd) => {
                let mut encoder = zstd::Encoder::new(sink, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
        })
    }

    pub fn write(&mut self, text: &[u8]) -> Result<()> {
        Ok(match self {
            Self::Plain(sink) => sink.write_all(text),
            Self::Gzip(sink) => sink.write_all(text),
            Self::Zstd(sink) => sink.write_all(text),
        }?)
    }

    pub fn finish(mut self, last: &[u8]) -> Result<W> {
        self.write(last)?;
        Ok(match self {
            Self::Plain(sink) => sink,
            Self::Gzip(sink) => sink.finish()?,
            Self::Zstd(sink) => sink.finish()?,
        })
    }
}
