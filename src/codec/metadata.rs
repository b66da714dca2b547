//! Chunk metadata: what it says, how it is written, and what makes it invalid.

use super::bits::{BitReader, BitWriter};
use super::float::{Float, with_float};
use super::{Header, NumberType};
use crate::{Error, Result};

/// How a chunk splits each number into a primary latent and, in some modes, a secondary one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Mode {
    /// The number itself, as an unsigned integer of the same order.
    Classic,
    /// The quotient and remainder by this base.
    IntMult(u64),
    /// The nearest multiple of this base, and the error in units of the last place.
    FloatMult(f64),
    /// The high bits, and this many low bits.
    FloatQuant(u8),
    /// An index into a dictionary that the metadata holds.
    Dict,
}

impl Mode {
    pub(super) fn has_secondary(self) -> bool {
        !matches!(self, Self::Classic | Self::Dict)
    }

    pub(super) fn primary_width(self, number_type: NumberType) -> u32 {
        if self == Self::Dict { 32 } else { number_type.width() }
    }

    /// Whether the format allows this mode, with its parameter, for the type.
    pub(super) fn suits(self, number_type: NumberType) -> bool {
        match (self, number_type.mantissa_bits()) {
            (Self::Classic | Self::Dict, _) => true,
            (Self::IntMult(base), None) => base != 0 && base.ilog2() < number_type.width(),
            (Self::FloatMult(base), Some(_)) => base != 0.0 && base.is_finite(),
            (Self::FloatQuant(bits), Some(mantissa)) => (1..=mantissa).contains(&bits.into()),
            _ => false,
        }
    }
}

/// How a chunk predicts each latent from earlier ones in its page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delta {
    /// It does not.
    None,
    /// It takes the differences of neighbours this many times.
    Consecutive(u8),
    /// It subtracts an earlier latent, and stores how far back that lies.
    Lookback,
    /// It subtracts a weighted sum of the last few latents. This is read but never written.
    Conv1,
}

/// A [`Delta`] with all its parameters.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum DeltaCoding {
    None,
    Consecutive { order: usize },
    Lookback { window_log: u32, state_log: u32 },
    Conv1 { shift: u32, bias: i64, weights: Vec<i64> },
}

/// The most times that consecutive differences can be taken.
pub(super) const MAX_ORDER: usize = 7;
pub(super) const MAX_TABLE_LOG: u32 = 14;
/// The bits in a lookback, whatever the type of the numbers.
pub(super) const LOOKBACK_WIDTH: u32 = 32;
const MAX_WINDOW_LOG: u32 = 24;

impl DeltaCoding {
    /// How many latents at the start of a page are stored as they are, since nothing comes before
    /// them to predict them from. They are called the state.
    pub fn state_length(&self) -> usize {
        match self {
            Self::None => 0,
            Self::Consecutive { order } => *order,
            Self::Lookback { state_log, .. } => 1 << state_log,
            Self::Conv1 { weights, .. } => weights.len(),
        }
    }

    /// Reads the delta encoding, and whether it applies to the secondary variable too.
    fn parse(header: Header, reader: &mut BitReader, width: u32) -> Result<(Self, bool)> {
        if header.version().0 < 3 {
            let order = reader.read(3)? as usize;
            return Ok((if order == 0 { Self::None } else { Self::Consecutive { order } }, false));
        }
        match reader.read(4)? {
            0 => Ok((Self::None, false)),
            1 => match reader.read(3)? as usize {
                0 => Err(invalid("consecutive deltas of order 0")),
                order => Ok((Self::Consecutive { order }, reader.read(1)? == 1)),
            },
            2 => {
                let (window_log, state_log) = (reader.read(5)? as u32 + 1, reader.read(4)? as u32);
                if window_log > MAX_WINDOW_LOG || window_log < state_log {
                    return Err(invalid(format_args!(
                        "a lookback window of 2^{window_log} with a state of 2^{state_log}"
                    )));
                }
                Ok((Self::Lookback { window_log, state_log }, reader.read(1)? == 1))
            }
            3 => Ok((Self::parse_convolution(reader, width)?, false)),
            code => Err(header.unknown("delta encoding", code)),
        }
    }

    fn parse_convolution(reader: &mut BitReader, width: u32) -> Result<Self> {
        let shift = reader.read(5)? as u32;
        let bias = reader.read(64)? as i64 ^ i64::MIN;
        let weights = (0..=reader.read(5)?)
            .map(|_| Ok(i64::from(reader.read(32)? as i32 ^ i32::MIN)))
            .collect::<Result<Vec<_>>>()?;
        let total: u128 = weights.iter().map(|weight| u128::from(weight.unsigned_abs())).sum();
        if width > 32 || u128::from(bias.unsigned_abs()) + (total << width) >= 1 << (2 * width - 1)
        {
            return Err(invalid(format_args!("a convolution that overflows {width}-bit latents")));
        }
        Ok(Self::Conv1 { shift, bias, weights })
    }

    fn write(&self, writer: &mut BitWriter, on_secondary: bool) {
        match self {
            Self::None => writer.write(0, 4),
            Self::Consecutive { order } => {
                writer.write(1, 4);
                writer.write(*order as u64, 3);
                writer.write(on_secondary.into(), 1);
            }
            Self::Lookback { window_log, state_log } => {
                writer.write(2, 4);
                writer.write(u64::from(window_log - 1), 5);
                writer.write(u64::from(*state_log), 4);
                writer.write(on_secondary.into(), 1);
            }
            Self::Conv1 { .. } => unreachable!("the encoder never chooses Conv1"),
        }
    }
}

/// The latents from `lower` to `lower + 2^offset_bits - 1`, which own `weight` tANS slots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bin {
    pub lower: u64,
    pub weight: u32,
    pub offset_bits: u32,
}

/// The bins of one variable.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Binning {
    /// The bits in each latent.
    pub width: u32,
    /// The tANS table has `2^table_log` slots.
    pub table_log: u32,
    pub bins: Vec<Bin>,
}

impl Binning {
    /// How many bits one bin takes in the metadata.
    pub fn bits_per_bin(width: u32, table_log: u32) -> u32 {
        table_log + width + width.ilog2() + 1
    }

    pub fn max_offset_bits(&self) -> u32 {
        self.bins.iter().map(|bin| bin.offset_bits).max().unwrap_or(0)
    }

    fn parse(reader: &mut BitReader, width: u32) -> Result<Self> {
        let (table_log, count) = (reader.read(4)? as u32, reader.read(15)?);
        if table_log > MAX_TABLE_LOG || count > 1 << table_log || (count == 1 && table_log > 0) {
            return Err(invalid(format_args!("{count} bins in a table of 2^{table_log} slots")));
        }
        reader.require(count * u64::from(Self::bits_per_bin(width, table_log)))?;
        let mut bins = Vec::with_capacity(count as usize);
        for _ in 0..count {
            let weight = reader.read(table_log)? as u32 + 1;
            let lower = reader.read(width)?;
            let offset_bits = reader.read(width.ilog2() + 1)? as u32;
            if offset_bits > width {
                return Err(invalid(format_args!("{offset_bits}-bit offsets in {width} bits")));
            }
            bins.push(Bin { lower, weight, offset_bits });
        }
        let total = bins.iter().map(|bin| bin.weight).sum::<u32>().max(1);
        if total != 1 << table_log {
            return Err(invalid(format_args!("weights that sum to {total}, not 2^{table_log}")));
        }
        Ok(Self { width, table_log, bins })
    }

    fn write(&self, writer: &mut BitWriter) {
        writer.write(self.table_log.into(), 4);
        writer.write(self.bins.len() as u64, 15);
        for bin in &self.bins {
            writer.write(u64::from(bin.weight - 1), self.table_log);
            writer.write(bin.lower, self.width);
            writer.write(bin.offset_bits.into(), self.width.ilog2() + 1);
        }
    }
}

/// What the pages of a chunk share: the mode, the delta encoding and the bins.
#[derive(Clone, Debug, PartialEq)]
pub struct ChunkMetadata {
    pub(super) number_type: NumberType,
    pub(super) mode: Mode,
    /// The latents that the indexes of [`Mode::Dict`] stand for.
    pub(super) dictionary: Vec<u64>,
    pub(super) delta: DeltaCoding,
    pub(super) delta_on_secondary: bool,
    pub(super) lookbacks: Option<Binning>,
    pub(super) primary: Binning,
    pub(super) secondary: Option<Binning>,
}

impl ChunkMetadata {
    /// How numbers are split into latents.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// How latents are predicted from earlier ones.
    pub fn delta(&self) -> Delta {
        match self.delta {
            DeltaCoding::None => Delta::None,
            DeltaCoding::Consecutive { order } => Delta::Consecutive(order as u8),
            DeltaCoding::Lookback { .. } => Delta::Lookback,
            DeltaCoding::Conv1 { .. } => Delta::Conv1,
        }
    }

    /// How many bins the primary latents fall in.
    pub fn bin_count(&self) -> usize {
        self.primary.bins.len()
    }

    /// The bins of each variable, in the order in which pages hold them.
    pub(super) fn binnings(&self) -> impl Iterator<Item = &Binning> {
        self.lookbacks.iter().chain([&self.primary]).chain(&self.secondary)
    }

    /// Reads the metadata at the start of `bytes`, and says how many of them it took.
    pub(super) fn parse(
        header: Header,
        number_type: NumberType,
        bytes: &[u8],
    ) -> Result<(Self, usize)> {
        let reader = &mut BitReader::new(bytes);
        let width = number_type.width();
        let mut dictionary = Vec::new();
        let mode = match reader.read(4)? {
            0 => Mode::Classic,
            1 if header.version().0 == 0 => {
                return Err(Error::unsupported("Pco format 0 had another form of IntMult"));
            }
            1 => Mode::IntMult(reader.read(width)?),
            2 => {
                let bits = number_type.order().bits_of(reader.read(width)?);
                Mode::FloatMult(with_float!(number_type, F => F::from_word(bits).exact()))
            }
            3 => Mode::FloatQuant(reader.read(8)? as u8),
            4 => {
                let count = reader.read(25)?;
                reader.align()?;
                reader.require(count * u64::from(width))?;
                dictionary = (0..count).map(|_| reader.read(width)).collect::<Result<_>>()?;
                Mode::Dict
            }
            code => return Err(header.unknown("mode", code)),
        };
        if !mode.suits(number_type) {
            return Err(invalid(format_args!("mode {mode:?} for {number_type} numbers")));
        }
        let primary_width = mode.primary_width(number_type);
        let (delta, delta_on_secondary) = DeltaCoding::parse(header, reader, primary_width)?;
        let lookbacks = matches!(delta, DeltaCoding::Lookback { .. })
            .then(|| Binning::parse(reader, LOOKBACK_WIDTH))
            .transpose()?;
        let primary = Binning::parse(reader, primary_width)?;
        let secondary = mode.has_secondary().then(|| Binning::parse(reader, width)).transpose()?;
        let metadata = Self {
            number_type,
            mode,
            dictionary,
            delta,
            delta_on_secondary,
            lookbacks,
            primary,
            secondary,
        };
        Ok((metadata, reader.align()?))
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let writer = &mut BitWriter::new(out);
        let width = self.number_type.width();
        match self.mode {
            Mode::Classic => writer.write(0, 4),
            Mode::IntMult(base) => {
                writer.write(1, 4);
                writer.write(base, width);
            }
            Mode::FloatMult(base) => {
                let bits = with_float!(self.number_type, F => F::nearest(base).to_word());
                writer.write(2, 4);
                writer.write(self.number_type.order().latent_of(bits), width);
            }
            Mode::FloatQuant(bits) => {
                writer.write(3, 4);
                writer.write(bits.into(), 8);
            }
            Mode::Dict => {
                writer.write(4, 4);
                writer.write(self.dictionary.len() as u64, 25);
                writer.align();
                self.dictionary.iter().for_each(|&latent| writer.write(latent, width));
            }
        }
        self.delta.write(writer, self.delta_on_secondary);
        self.binnings().for_each(|binning| binning.write(writer));
        writer.align();
    }
}

#[cold]
fn invalid(what: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("Pco chunk metadata has {what}"))
}
