//! Restores predicted values.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::codec::with_best_features;
use crate::column::integers::{Context, Lane, Stream, extremes};
use crate::column::text::offsets_of;
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

pub(crate) struct Prediction<L> {
    /// One for each predictor.
    pub weights: Vec<i64>,
    model: Model<L>,
}

enum Model<L> {
    Sum {
        shift: u8,
    },
    Lookup(KeyMap<L>),
    /// Each key's start and count in `values`.
    Rank {
        spans: KeyMap<(u32, u32)>,
        values: Vec<L>,
    },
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
            let spans = starts.windows(2).map(|ends| (ends[0] as u32, (ends[1] - ends[0]) as u32));
            let values = Stream::parse_table(head, starts[count] as usize, context)?;
            Model::Rank { spans: KeyMap::new(&keys, spans), values }
        };
        Ok(Self { weights, model })
    }

    /// Turns what was stored into the values.
    pub fn restore(&self, stored: &mut [L], keys: &[i64]) -> Result<()> {
        match &self.model {
            Model::Sum { shift } => with_best_features(
                #[inline(always)]
                || {
                    for (value, key) in stored.iter_mut().zip(keys) {
                        *value = value.plus(L::wrap(key >> shift));
                    }
                },
            ),
            Model::Lookup(usual) => {
                usual.update(stored, keys, |difference, usual| difference.plus(usual))
            }
            Model::Rank { spans, values } => {
                let mut is_sound = true;
                spans.update(stored, keys, |rank, (start, count)| {
                    let rank = rank.into() as u64;
                    is_sound &= rank < u64::from(count);
                    values
                        .get(u64::from(start).wrapping_add(rank) as usize)
                        .copied()
                        .unwrap_or_default()
                });
                if !is_sound {
                    return Err(Error::corrupt("a rank lies outside its key's values"));
                }
            }
        }
        Ok(())
    }
}

/// A missing key gives the default.
enum KeyMap<V> {
    Dense { least: i64, values: Vec<V> },
    Hashed(HashMap<i64, V, RandomState>),
}

impl<V: Copy + Default> KeyMap<V> {
    fn new(keys: &[i64], values: impl IntoIterator<Item = V>) -> Self {
        let (least, greatest) = extremes(keys);
        let span = least.abs_diff(greatest);
        if span > (64 * keys.len() as u64).clamp(1 << 14, 1 << 20) {
            return Self::Hashed(keys.iter().copied().zip(values).collect());
        }
        let mut dense = vec![V::default(); span as usize + 1];
        keys.iter().zip(values).for_each(|(key, value)| dense[(key - least) as usize] = value);
        Self::Dense { least, values: dense }
    }

    #[inline]
    fn update<L: Copy>(&self, stored: &mut [L], keys: &[i64], mut restore: impl FnMut(L, V) -> L) {
        let rows = stored.iter_mut().zip(keys);
        match self {
            Self::Dense { least, values } => {
                for (value, key) in rows {
                    let place = usize::try_from(key.wrapping_sub(*least) as u64).ok();
                    *value = restore(
                        *value,
                        place.and_then(|place| values.get(place)).copied().unwrap_or_default(),
                    );
                }
            }
            Self::Hashed(values) => {
                rows.for_each(|(value, key)| {
                    *value = restore(*value, values.get(key).copied().unwrap_or_default())
                });
            }
        }
    }
}
