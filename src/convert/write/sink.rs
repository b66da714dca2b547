//! Where text goes, compressed or not.

use std::io::Write;

use bzip2::write::BzEncoder;
use flate2::write::GzEncoder;
use liblzma::write::XzEncoder;

use crate::Result;
use crate::convert::compression::Compression;

/// The level that the `xz` program uses.
const XZ_LEVEL: u32 = 6;

pub(super) enum TextSink<W: Write> {
    Plain(W),
    Gzip(GzEncoder<W>),
    Zstd(zstd::Encoder<'static, W>),
    Bzip2(BzEncoder<W>),
    Xz(XzEncoder<W>),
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
            Some(Compression::Bzip2) => {
                Self::Bzip2(BzEncoder::new(sink, bzip2::Compression::best()))
            }
            Some(Compression::Xz) => Self::Xz(XzEncoder::new(sink, XZ_LEVEL)),
        })
    }

    pub fn write(&mut self, text: &[u8]) -> Result<()> {
        Ok(match self {
            Self::Plain(sink) => sink.write_all(text),
            Self::Gzip(sink) => sink.write_all(text),
            Self::Zstd(sink) => sink.write_all(text),
            Self::Bzip2(sink) => sink.write_all(text),
            Self::Xz(sink) => sink.write_all(text),
        }?)
    }

    pub fn finish(mut self, last: &[u8]) -> Result<W> {
        self.write(last)?;
        Ok(match self {
            Self::Plain(sink) => sink,
            Self::Gzip(sink) => sink.finish()?,
            Self::Zstd(sink) => sink.finish()?,
            Self::Bzip2(sink) => sink.finish()?,
            Self::Xz(sink) => sink.finish()?,
        })
    }
}
