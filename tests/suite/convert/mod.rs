//! Tests of the convert.
