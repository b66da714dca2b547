//! Restores predicted values.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::codec::{convert, gather, with_best_features};
use crate::column::integers::{Context, Lane, Stream, extremes};
use crate::column::text::offsets_of;
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

/// Tables are applied in simple passes, which vectorise, over blocks that stay in the cache.
const BLOCK: usize = 1024;

/// Where a key's values start, and in the high half how many there are.
type Span = u64;

pub(crate) struct Prediction<L> {
    /// One for each predictor.
    pub weights: Vec<i64>,
    model: Model<L>,
}

enum Model<L> {
    Sum { shift: u8 },
    Lookup(KeyMap<L>),
    Rank { spans: KeyMap<Span>, values: Vec<L> },
}

impl<L: Lane> Prediction<L> {
    pub fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        let encoding = Encoding::parse(head)?;
        if !matches!(encoding, Encoding::Sum | Encoding::Lookup | Encoding::Rank) {
            return Err(encoding.misplaced());
        }
        let weights = (0..predictors).map(|_| head.signed()).collect::<Result<_>>()?;
        if encoding == Encoding::Sum {
            return Ok(Self {
                weights,
                model: Model::Sum { shift: head.count(63, "a sum's shift")? as u8 },
            });
        }
        let count = head.count(context.table_limit, "the number of keys")?;
        let keys: Vec<i64> = Stream::parse_table(head, count, context)?;
        if !keys.is_sorted_by(|one, next| one < next) {
            return Err(Error::corrupt("the keys of a prediction table do not rise"));
        }
        let model = if encoding == Encoding::Lookup {
            Model::Lookup(KeyMap::new(&keys, Stream::parse_table(head, count, context)?))
        } else {
            let starts =
                offsets_of(&Stream::parse_table(head, count, context)?, context.table_limit)?;
            let spans =
                starts.windows(2).map(|ends| ((ends[1] - ends[0]) as Span) << 32 | ends[0] as Span);
            let values = Stream::parse_table(head, starts[count] as usize, context)?;
            Model::Rank { spans: KeyMap::new(&keys, spans), values }
        };
        Ok(Self { weights, model })
    }

    /// Turns what was stored into the values.
    pub fn restore<K: Lane>(&self, stored: &mut [L], keys: &[K]) -> Result<()> {
        match &self.model {
            Model::Sum { shift } => with_best_features(
                #[inline(always)]
                || {
                    let shift = *shift;
                    for (value, &key) in stored.iter_mut().zip(keys) {
                        *value = value.plus(L::wrap(key.into() >> shift));
                    }
                },
            ),
            Model::Lookup(usual) => {
                for (stored, keys) in stored.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)) {
                    let usual = usual.get(keys);
                    stored
                        .iter_mut()
                        .zip(usual)
                        .for_each(|(value, usual)| *value = value.plus(usual));
                }
            }
            Model::Rank { spans, values } => {
                for (stored, keys) in stored.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)) {
                    let found = gather(values, &positions(stored, &spans.get(keys)));
                    let outside = || Error::corrupt("a rank lies outside its key's values");
                    stored.copy_from_slice(&found.ok_or_else(outside)?);
                }
            }
        }
        Ok(())
    }
}

/// Where each rank's value lies; past any table if its key has no such rank.
fn positions<L: Lane>(ranks: &[L], spans: &[Span]) -> Vec<u32> {
    let mut positions = vec![0; ranks.len()];
    with_best_features(
        #[inline(always)]
        || {
            for ((position, &rank), &span) in positions.iter_mut().zip(ranks).zip(spans) {
                let rank = rank.into() as u64;
                let found = (span as u32).wrapping_add(rank as u32);
                *position = if rank < span >> 32 { found } else { u32::MAX };
            }
        },
    );
    positions
}

/// A missing key gives the default.
enum KeyMap<V> {
    /// The last of `values` is the default.
    Dense {
        least: i64,
        values: Vec<V>,
    },
    Hashed(HashMap<i64, V, RandomState>),
}

impl<V: Copy + Default> KeyMap<V> {
    fn new(keys: &[i64], values: impl IntoIterator<Item = V>) -> Self {
        let (least, greatest) = extremes(keys);
        let span = least.abs_diff(greatest);
        if span > (64 * keys.len() as u64).clamp(1 << 14, 1 << 20) {
            return Self::Hashed(keys.iter().copied().zip(values).collect());
        }
        let mut dense = vec![V::default(); span as usize + 2];
        keys.iter().zip(values).for_each(|(key, value)| dense[(key - least) as usize] = value);
        Self::Dense { least, values: dense }
    }

    fn get<K: Lane>(&self, keys: &[K]) -> Vec<V> {
        match self {
            Self::Dense { least, values } => {
                let (least, last) = (*least, values.len() as u64 - 1);
                let place = move |key: K| (key.into().wrapping_sub(least) as u64).min(last) as u32;
                gather(values, &convert(keys, place)).expect("no place is past the last")
            }
            Self::Hashed(values) => {
                let value = |&key: &K| values.get(&key.into()).copied().unwrap_or_default();
                keys.iter().map(value).collect()
            }
        }
    }
}
