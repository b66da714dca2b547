//! Reading and writing through `object_store`.
