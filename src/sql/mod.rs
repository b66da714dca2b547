//! SQL through DataFusion.
