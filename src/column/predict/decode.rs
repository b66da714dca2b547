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
                usual.update(stored, keys, |difference, usual| Some(difference.plus(usual)));
            }
            Model::Rank { spans, values } => {
                let values = values.as_slice();
                let value = move |rank: L, (start, count): (u32, u32)| {
                    let rank = Some(rank.into() as u64).filter(|&rank| rank < count.into())?;
                    values.get(start as usize + rank as usize).copied()
                };
                if !spans.update(stored, keys, value) {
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

    /// Replaces each of `stored`, given what its key maps to. False if `restore` refuses one.
    #[inline(never)]
    fn update<L: Copy, K: Lane>(
        &self,
        stored: &mut [L],
        keys: &[K],
        restore: impl Fn(L, V) -> Option<L>,
    ) -> bool {
        let mut rows = stored.iter_mut().zip(keys);
        let update = |value: &mut L, found: Option<&V>| {
            restore(*value, found.copied().unwrap_or_default())
                .map(|restored| *value = restored)
                .is_some()
        };
        match self {
            Self::Dense { least, values } => {
                let (least, values) = (*least, values.as_slice());
                let place = |key: K| usize::try_from(key.into().wrapping_sub(least) as u64).ok();
                rows.all(|(value, &key)| {
                    update(value, place(key).and_then(|place| values.get(place)))
                })
            }
            Self::Hashed(values) => {
                rows.all(|(value, &key)| update(value, values.get(&key.into())))
            }
        }
    }
}
