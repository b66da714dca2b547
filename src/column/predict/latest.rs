//! Values that are close to the latest earlier value with the same key, in the same page.
//!
//! That suits series that are mixed in one table, such as the quotes of several exchanges or the
//! readings of several sensors, and rows that mostly repeat an earlier row. The first value of each
//! key in a page is stored as it is, in a stream of its own. Each later one is stored as a difference.

use std::hint::select_unpredictable;

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::column::integers::{Distinct, Lane, extremes};
use crate::column::ranges_of;

/// Stands for a key that has not been seen yet.
const NOWHERE: u32 = u32::MAX;

/// For each value of some pages, where the latest one with the same key is. Positions count through
/// all the pages.
pub(crate) struct Links {
    /// The positions of the values whose key is new to their page.
    firsts: Vec<u32>,
    /// For each of the other values, its position and that of the latest value with its key.
    pub followers: Vec<(u32, u32)>,
    /// How many values of each kind there are in each page.
    pub first_counts: Vec<usize>,
    pub follower_counts: Vec<usize>,
}

impl Links {
    /// Takes the key of each value, and how many values each page has.
    pub fn new<K: Lane>(keys: &[K], counts: &[usize]) -> Self {
        let (least, greatest) = extremes(keys);
        let span = least.into().abs_diff(greatest.into());
        if Distinct::suits_table(span, keys.len()) {
            let mut latest = vec![NOWHERE; span as usize + 1];
            let (latest, least) = (&mut latest[..], least.into());
            Self::by_page(keys, counts, move |key, at| {
                std::mem::replace(&mut latest[(key.into() - least) as usize], at)
            })
        } else {
            let mut latest = HashMap::with_hasher(RandomState::default());
            Self::by_page(keys, counts, |key, at| latest.insert(key, at).unwrap_or(NOWHERE))
        }
    }

    /// `note` records a key's new position and returns the one before.
    fn by_page<K: Copy>(keys: &[K], counts: &[usize], mut note: impl FnMut(K, u32) -> u32) -> Self {
        let (mut firsts, mut followers) = (vec![0; keys.len()], vec![(0, 0); keys.len()]);
        let (mut first_counts, mut follower_counts) = (Vec::new(), Vec::new());
        let mut followers_seen = 0;
        for page in ranges_of(counts.iter().copied()) {
            let (start, followers_before) = (page.start as u32, followers_seen);
            for (&key, at) in keys[page.clone()].iter().zip(start..) {
                let earlier = note(key, at);
                // Writing to both lists and keeping one entry avoids a branch that is hard to predict.
                firsts[at as usize - followers_seen] = at;
                followers[followers_seen] = (at, earlier);
                followers_seen += usize::from(earlier.wrapping_sub(start) < page.len() as u32);
            }
            follower_counts.push(followers_seen - followers_before);
            first_counts.push(page.len() - (followers_seen - followers_before));
        }
        firsts.truncate(keys.len() - followers_seen);
        followers.truncate(followers_seen);
        Self { firsts, followers, first_counts, follower_counts }
    }

    /// What is stored for `values`: the first values, and the differences of the followers.
    pub fn split<L: Lane>(&self, values: &[L]) -> (Vec<L>, Vec<L>) {
        let value = |at: u32| values[at as usize];
        let differences =
            self.followers.iter().map(|&(at, earlier)| value(at).minus(value(earlier)));
        (self.firsts.iter().copied().map(value).collect(), differences.collect())
    }

    /// The reverse of [`Self::split`].
    pub fn join<L: Lane>(&self, firsts: &[L], differences: &[L]) -> Vec<L> {
        let mut values = vec![L::default(); self.firsts.len() + self.followers.len()];
        self.firsts.iter().zip(firsts).for_each(|(&at, &first)| values[at as usize] = first);
        let (mut last_at, mut last) = (NOWHERE, L::default());
        for (&(at, earlier), &difference) in self.followers.iter().zip(differences) {
            // Reading back the value that was just stored would make each step wait for the last.
            let follows_last = earlier == last_at;
            let stored = values[select_unpredictable(follows_last, 0, earlier) as usize];
            last = select_unpredictable(follows_last, last, stored).plus(difference);
            (values[at as usize], last_at) = (last, at);
        }
        values
    }
}
