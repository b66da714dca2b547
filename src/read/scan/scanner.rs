//! The state machine behind every scan. It does no I/O: it names ranges, and a driver fetches them.
//!
//! Slices pass through three queues, always in order: they wait, they are fetched (several at once,
//! if the driver allows reading ahead), and their windows are decoded (several at once, if the plan
//! has threads). An error takes its slice's place in that order, so all earlier batches come first.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::RecordBatch;

use super::batcher::Batcher;
use super::plan::{Plan, Slice};
use super::slice::SliceScan;
use super::team::Offered;
use super::windows::{FetchedSlice, Job};
use crate::{Error, FileBytes, Result};

/// How many windows each thread may decode ahead of the caller. The lower number always applies, and
/// the higher lets threads carry on while one of them is held up. Threads get that far ahead only
/// when the caller is slower than they are. Otherwise batches are used while they are still in the
/// processor's cache.
const WINDOWS_AHEAD: RangeInclusive<usize> = 2..=16;
const DECODED_BYTES_AHEAD: usize = 48 << 20;
/// A scan with a limit may need only a few pages. So its first slice has one page and each later one
/// twice as many, until the size passes this. From then on, slices are whole row groups.
const MOST_PAGES_IN_SHORT_SLICE: usize = 64;

/// How much may be fetched beyond the slice that is being decoded.
#[derive(Clone, Copy, Default)]
pub(crate) struct ReadAhead {
    pub slices: usize,
    /// No further slice is started once the slices that are being fetched could hold this many
    /// bytes.
    pub bytes: u64,
}

/// What a [`Scanner`] wants of its driver.
pub(crate) enum Step {
    /// Fetch these ranges, now or in the background, and [`supply`](Scanner::supply) them.
    Fetch(Request, Vec<Range<u64>>),
    /// Nothing can be done until some request is supplied.
    Wait,
    /// Some work was done. A driver that shares its thread may let others run.
    Continue,
    /// The next batch. After an error comes the end.
    Yield(Result<RecordBatch>),
    End,
}

/// Tells which slice some bytes are for.
#[derive(Clone, Copy)]
pub(crate) struct Request(usize);

enum Fetching {
    /// It has all that it asked for, and may ask for more.
    Supplied(SliceScan),
    Requested(SliceScan),
    Ready(FetchedSlice),
    Failed(Error),
}

pub(crate) struct Scanner {
    plan: Arc<Plan>,
    read_ahead: ReadAhead,
    /// Set if the scan may end early or its filter may tighten, which would waste work done in
    /// advance. Such a scan reads ahead only as it gets further, and does not decode far ahead.
    may_stop_early: bool,
    waiting: Box<dyn Iterator<Item = Slice> + Send + Sync>,
    /// The slices that are being fetched, each with the most bytes that it may come to hold. A state
    /// is `None` only for the moment in which it is taken out to be advanced.
    fetching: VecDeque<(Option<Fetching>, u64)>,
    /// How many slices have left `fetching`.
    slices_fetched: usize,
    /// The slice whose windows are being handed out.
    current: Option<FetchedSlice>,
    decoding: VecDeque<Decoding>,
    output: Batcher,
}

/// A window that has been offered to the plan's threads.
struct Decoding {
    batches: Offered<Result<Vec<RecordBatch>>>,
    size: usize,
    ends_slice: bool,
}

impl Scanner {
    /// Reads all that the plan selects, in order. The plan's indexes must be loaded.
    pub fn new(plan: Arc<Plan>, read_ahead: ReadAhead) -> Self {
        let slices = plan.slices();
        match plan.limit {
            Some(_) => Self::of_slices(plan, starting_short(slices), read_ahead, true),
            None => Self::of_slices(plan, slices, read_ahead, false),
        }
    }

    /// Reads the plan's slices, cut and ordered as the caller likes.
    pub fn of_slices(
        plan: Arc<Plan>,
        slices: impl Iterator<Item = Slice> + Send + Sync + 'static,
        read_ahead: ReadAhead,
        may_stop_early: bool,
    ) -> Self {
        Self {
            output: Batcher::new(&plan),
            plan,
            read_ahead,
            may_stop_early,
            waiting: Box::new(slices.fuse()),
            fetching: VecDeque::new(),
            slices_fetched: 0,
            current: None,
            decoding: VecDeque::new(),
        }
    }

    /// Reads one slice, which has been supplied with all that it needs.
    pub(super) fn of_one(plan: Arc<Plan>, slice: SliceScan) -> Self {
        let mut scanner = Self::of_slices(plan, std::iter::empty(), ReadAhead::default(), false);
        scanner.fetching.push_back((Some(Fetching::Supplied(slice)), 0));
        scanner
    }

    /// Answers a [`Step::Fetch`].
    pub fn supply(&mut self, request: Request, fetched: Result<FileBytes>) {
        // The slice is gone if the scan has ended meanwhile.
        let Some((slot, _)) = self.fetching.get_mut(request.0 - self.slices_fetched) else {
            return;
        };
        *slot = Some(match (slot.take(), fetched) {
            (Some(Fetching::Requested(mut slice)), Ok(bytes)) => {
                slice.supply(bytes);
                Fetching::Supplied(slice)
            }
            (_, Err(error)) => Fetching::Failed(error),
            (_, Ok(_)) => unreachable!("a driver answers each request once"),
        });
    }

    /// Runs until the next batch, with `fetch` giving each request its bytes at once.
    pub fn next_blocking(
        &mut self,
        mut fetch: impl FnMut(Vec<Range<u64>>) -> Result<FileBytes>,
    ) -> Option<Result<RecordBatch>> {
        loop {
            match self.step() {
                Step::Fetch(request, ranges) => self.supply(request, fetch(ranges)),
                Step::Wait => unreachable!("every request has been supplied"),
                Step::Continue => {}
                Step::Yield(batch) => return Some(batch),
                Step::End => return None,
            }
        }
    }

    /// Does a little work. It blocks only to wait for the plan's threads.
    pub fn step(&mut self) -> Step {
        if let Some(batch) = self.output.pop() {
            return Step::Yield(Ok(batch));
        }
        if self.output.has_reached_limit() {
            self.stop();
            return Step::End;
        }
        self.begin_slices();
        self.advance_slices().unwrap_or_else(|| {
            self.decode().unwrap_or_else(|error| {
                self.stop();
                Step::Yield(Err(error))
            })
        })
    }

    fn stop(&mut self) {
        let plan = Arc::clone(&self.plan);
        let ended = Self::of_slices(plan, std::iter::empty(), self.read_ahead, false);
        *self = Self { slices_fetched: self.slices_fetched, ..ended };
    }

    /// Moves slices from `waiting` to `fetching`: one if there would otherwise be nothing to decode,
    /// and more if the scan may read ahead.
    fn begin_slices(&mut self) {
        let mut ahead = self.read_ahead.slices;
        if self.may_stop_early {
            ahead = ahead.min(self.slices_fetched / 2);
        }
        let needs_one = self.current.is_none() && self.has_room_to_decode();
        while (self.fetching.is_empty() && needs_one
            || self.fetching.len() < ahead
                && self.fetching.iter().map(|(_, size)| size).sum::<u64>() < self.read_ahead.bytes)
            && let Some(slice) = self.waiting.next()
        {
            let measure = |slice: SliceScan| Ok((if ahead > 0 { slice.size()? } else { 0 }, slice));
            match SliceScan::new(&self.plan, slice).and_then(|slice| slice.map(measure).transpose())
            {
                Ok(Some((size, slice))) => {
                    self.fetching.push_back((Some(Fetching::Supplied(slice)), size))
                }
                Ok(None) => {}
                Err(error) => self.fetching.push_back((Some(Fetching::Failed(error)), 0)),
            }
        }
    }

    /// Advances the first slice that has received the bytes that it asked for, until it asks for
    /// more or is ready to be decoded.
    fn advance_slices(&mut self) -> Option<Step> {
        let is_supplied = |state: &mut Fetching| matches!(state, Fetching::Supplied(_));
        self.fetching.iter_mut().enumerate().find_map(|(at, (slot, _))| {
            let Fetching::Supplied(mut slice) = slot.take_if(is_supplied)? else { return None };
            let (state, step) = match slice.advance() {
                Ok(ranges) if ranges.is_empty() => {
                    (Fetching::Ready(slice.fetched()), Step::Continue)
                }
                Ok(ranges) => (
                    Fetching::Requested(slice),
                    Step::Fetch(Request(self.slices_fetched + at), ranges),
                ),
                Err(error) => (Fetching::Failed(error), Step::Continue),
            };
            *slot = Some(state);
            Some(step)
        })
    }

    /// Starts on the next window if there is one and room for it, or else finishes the oldest.
    fn decode(&mut self) -> Result<Step> {
        if self.has_room_to_decode()
            && let Some(slice) = &mut self.current
        {
            let (job, ends_slice) = (slice.next_job()?, slice.is_done());
            self.current.take_if(|_| ends_slice);
            match (job, &self.plan.team) {
                (Some(job), Some(team)) => {
                    let (size, batches) = (job.size(), team.offer(|| job.run()));
                    self.decoding.push_back(Decoding { batches, size, ends_slice });
                }
                (job, _) => self.emit(job.map_or(Ok(Vec::new()), Job::run)?, ends_slice),
            }
            return Ok(Step::Continue);
        }
        // A failed slice leaves the queue only after all earlier windows, so that their batches come
        // before the error.
        let can_leave = |state: &mut Fetching| match state {
            Fetching::Ready(_) => self.current.is_none(),
            Fetching::Failed(_) => self.current.is_none() && self.decoding.is_empty(),
            _ => false,
        };
        match self.fetching.front_mut().and_then(|(slot, _)| slot.take_if(can_leave)) {
            Some(Fetching::Ready(slice)) => {
                self.fetching.pop_front();
                (self.current, self.slices_fetched) = (Some(slice), self.slices_fetched + 1);
            }
            Some(Fetching::Failed(error)) => return Err(error),
            _ if self.decode_while_waiting() => {}
            _ => match self.decoding.pop_front() {
                Some(window) => self.emit(window.batches.finish()?, window.ends_slice),
                None if self.fetching.is_empty() => {
                    self.output.flush();
                    return Ok(self.output.pop().map_or(Step::End, |batch| Step::Yield(Ok(batch))));
                }
                None => return Ok(Step::Wait),
            },
        }
        Ok(Step::Continue)
    }

    /// If the oldest window is not finished, decodes the first one that no thread has begun. Returns
    /// whether it did.
    fn decode_while_waiting(&self) -> bool {
        self.decoding.front().is_some_and(|oldest| !oldest.batches.is_finished())
            && self.decoding.iter().any(|window| window.batches.run_here())
    }

    fn has_room_to_decode(&self) -> bool {
        let threads = self.plan.team.as_ref().map_or(1, |team| team.size());
        let bytes = self.decoding.iter().map(|window| window.size).fold(0, usize::saturating_add);
        let windows = self.decoding.len() / threads;
        windows < *WINDOWS_AHEAD.start()
            || !self.may_stop_early
                && windows < *WINDOWS_AHEAD.end()
                && bytes / threads < DECODED_BYTES_AHEAD
    }

    fn emit(&mut self, batches: Vec<RecordBatch>, ends_slice: bool) {
        batches.into_iter().for_each(|batch| self.output.push(batch));
        if ends_slice || self.may_stop_early {
            self.output.flush();
        }
    }
}

/// Cuts the first slices short, doubling in size, for a scan that may stop early.
fn starting_short(slices: impl Iterator<Item = Slice>) -> impl Iterator<Item = Slice> {
    let mut size = 1;
    slices.flat_map(move |Slice { row_group, mut pages }| {
        let mut cut = Vec::new();
        while size <= MOST_PAGES_IN_SHORT_SLICE && pages.len() > size {
            cut.push(Slice { row_group, pages: pages.drain(..size).collect() });
            size *= 2;
        }
        size = size.saturating_mul(2);
        cut.into_iter().chain([Slice { row_group, pages }])
    })
}
