//! The coordinator's settings, which go with each plan: a time zone, say, changes what it computes.

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use tonic::codegen::http::{HeaderMap, HeaderValue};
use url::form_urlencoded;

const HEADER: &str = "pcof-settings";

fn is_sent_to_workers(key: &str) -> bool {
    // That setting goes with the memory limit, which each process sets for itself.
    key.starts_with("datafusion.") && key != "datafusion.execution.sort_spill_reservation_bytes"
}

/// Adds those that differ from DataFusion's defaults.
pub fn send(options: &ConfigOptions, headers: &mut HeaderMap) {
    let mut text = form_urlencoded::Serializer::new(String::new());
    for (entry, default) in options.entries().into_iter().zip(ConfigOptions::new().entries()) {
        if let Some(value) = entry.value.as_ref().filter(|_| entry.value != default.value)
            && is_sent_to_workers(&entry.key)
        {
            text.append_pair(&entry.key, value);
        }
    }
    headers.insert(HEADER, HeaderValue::try_from(text.finish()).expect("it is percent-encoded"));
}

pub fn receive(headers: &HeaderMap, options: &mut ConfigOptions) -> Result<()> {
    let pairs = form_urlencoded::parse(headers.get(HEADER).map_or(b"", HeaderValue::as_bytes));
    pairs
        .filter(|(key, _)| is_sent_to_workers(key))
        .try_for_each(|(key, value)| options.set(&key, &value))
}
