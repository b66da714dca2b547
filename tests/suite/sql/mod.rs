//! The DataFusion source and sink, checked against tables in memory.

mod differential;
mod known_faults;
mod lab;
mod locations;
mod reading;
mod remote;
mod skipping;
mod traps;
mod writing;
