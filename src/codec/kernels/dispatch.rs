//! Picks the kernels for the processor at run time, so that no build flags are needed.

use std::cell::Cell;
use std::fmt;
use std::sync::LazyLock;

/// A set of kernels that this processor can run: `portable`, `avx2` or `avx512`.
///
/// All paths give the same results, and the fastest is used unless a test or benchmark forces
/// another.
///
/// ```
/// use pcof::codec::{EncodeOptions, KernelPath, standalone};
///
/// let bytes = standalone::compress(&[3u32, 1, 4], &EncodeOptions::default())?;
/// for path in KernelPath::available() {
///     assert_eq!(path.force(|| standalone::decompress::<u32>(&bytes))?, [3, 1, 4]);
/// }
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KernelPath(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// The only place where a `KernelPath` is made, so holding one proves that its kernels may run.
static AVAILABLE: LazyLock<Vec<KernelPath>> = LazyLock::new(|| {
    let sets = [
        (InstructionSet::Portable, true),
        #[cfg(target_arch = "x86_64")]
        (InstructionSet::Avx2, x86::has_avx2()),
        #[cfg(target_arch = "x86_64")]
        (InstructionSet::Avx512, x86::has_avx512()),
    ];
    sets.into_iter().filter(|(_, present)| *present).map(|(set, _)| KernelPath(set)).collect()
});

thread_local! {
    static FORCED: Cell<Option<KernelPath>> = const { Cell::new(None) };
}

impl KernelPath {
    /// The paths of this processor, from the portable one to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        AVAILABLE.iter().copied()
    }

    /// The path that this thread uses.
    #[inline]
    pub fn current() -> Self {
        FORCED.get().unwrap_or_else(|| AVAILABLE[AVAILABLE.len() - 1])
    }

    /// Calls `work` with this thread set to this path. Other threads are not affected.
    pub fn force<R>(self, work: impl FnOnce() -> R) -> R {
        struct Restore(Option<KernelPath>);
        impl Drop for Restore {
            fn drop(&mut self) {
                FORCED.set(self.0);
            }
        }
        let _restore = Restore(FORCED.replace(Some(self)));
        work()
    }

    /// The instruction set of this path, which the processor is known to have.
    pub(super) fn instruction_set(self) -> InstructionSet {
        self.0
    }

    /// Compiles `work` for each instruction set and runs it with this one. Mark the closure
    /// `#[inline(always)]`: only what is inlined gets the wider instructions.
    #[inline(always)]
    pub(in crate::codec) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        match self.0 {
            InstructionSet::Portable => work(),
            // SAFETY: a `KernelPath` is only made for features that were detected.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { x86::run_avx2(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { x86::run_avx512(work) },
        }
    }
}

impl fmt::Display for KernelPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:?}", self.0).to_lowercase())
    }
}

/// Runs an `#[inline(always)]` closure with the widest instructions that this processor has, so
/// that the compiler can vectorise its safe loops for them.
#[inline(always)]
pub(crate) fn with_best_features<R>(work: impl FnOnce() -> R) -> R {
    KernelPath::current().run(work)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    /// One list of features serves both to detect them and to enable them.
    macro_rules! instruction_set {
        ($detect:ident, $run:ident: $($feature:tt)*) => {
            pub fn $detect() -> bool {
                $(std::arch::is_x86_feature_detected!($feature))&&*
            }

            $(#[target_feature(enable = $feature)])*
            pub fn $run<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
        };
    }

    instruction_set!(has_avx2, run_avx2: "avx2" "bmi1" "bmi2" "lzcnt" "popcnt");
    instruction_set!(has_avx512, run_avx512: "avx2" "bmi1" "bmi2" "lzcnt" "popcnt" "avx512f"
        "avx512bw" "avx512cd" "avx512dq" "avx512vl" "avx512vbmi" "avx512vbmi2");
}
