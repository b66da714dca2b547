//! Pcodec: numbers to and from bytes.
